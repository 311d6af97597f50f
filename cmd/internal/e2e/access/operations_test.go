package access

func init() {
	rows = append(rows, []row{
		{id: "health", want: public},
		{id: "listMirrors", want: anyToken},
		{id: "reportMirror", want: anyToken, body: `{"name":"mirror","indexes":[]}`, evenReadOnly: true},
		{id: "listHooks", want: instanceAdmin},
		{id: "testHook", want: instanceAdmin, evenReadOnly: true},
		{id: "replayHook", want: instanceAdmin, body: `{"from":1}`},
	}...)
}
