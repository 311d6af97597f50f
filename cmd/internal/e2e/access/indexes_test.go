package access

// newIndex makes {index}, which acme's admin owns and anyone may publish to. more is JSON members.
func newIndex(c *cell, more string) {
	c.values["index"] = c.fill("index{n}")
	c.as("root", "POST", "/indexes", `{`+more+`"name":"{index}","owner":"owner","publishers":{"add":["authenticated"]}}`)
}

func plainIndex(c *cell) { newIndex(c, "") }

// inPrivateIndex publishes to acme's own private index.
func inPrivateIndex(c *cell) {
	c.publish(privateArchive(c))
	c.values["index"] = "main.acme.private"
}

func cacheIndex(c *cell) {
	c.values["index"] = c.fill("cache{n}")
	c.as("root", "POST", "/indexes", `{"name":"{index}","owner":"owner","upstreams":[{"format":"npm","url":"`+c.URL+`/main/npm/"}]}`)
}

const privateReaders = "401 404 200 200 200 200 200 200 401 200"

func init() {
	rows = append(rows, []row{
		{id: "list-indexes", want: public},
		{id: "create-index", want: "401 403 403 403 403 403 403 403 401 200", body: `{"name":"index{n}"}`},
		{id: "show-index", want: public},
		{id: "show-index", want: privateReaders, prepare: inPrivateIndex},
		{id: "latest", want: privateReaders, query: "package=acme/p{n}", prepare: inPrivateIndex},
		{id: "GET /{index}/v1/head.json", want: privateReaders, prepare: inPrivateIndex},
		{id: "GET /{index}.git/info/refs", want: privateReaders, query: "service=git-upload-pack", prepare: inPrivateIndex},
		{id: "edit-index", want: admins, body: `{"title":"Edited"}`, prepare: plainIndex},
		{id: "delete-index", want: admins, prepare: plainIndex},
		{id: "upgrade-index", want: admins, prepare: plainIndex},
		{id: "refresh-cache", want: admins, body: `{}`, prepare: cacheIndex},
		{id: "prune-cache", want: admins, body: `{"unused":60}`, prepare: cacheIndex},
		{id: "promote", want: publishers, body: `{"package":"acme/p{n}","version":"1.0.0","to":"main"}`, prepare: func(c *cell) {
			plainIndex(c)
			published(c)
		}},
	}...)
}
