package access

func init() {
	rows = append(rows, []row{
		{id: "health", want: public},
		{id: "list-mirrors", want: anyToken},
		{id: "report-mirror", want: anyToken, body: `{"name":"mirror","indexes":[]}`, evenReadOnly: true},
		{id: "list-hooks", want: instanceAdmin},
		{id: "test-hook", want: instanceAdmin, evenReadOnly: true},
		{id: "replay-hook", want: instanceAdmin, body: `{"from":1}`},
	}...)
}
