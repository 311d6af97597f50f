package access

import (
	"github.com/granary/granary/cmd/internal/e2e"
	"github.com/granary/granary/cmd/internal/e2e/sample"
)

// publish has acme's publisher upload to {index}, and returns the answer.
func (c *cell) publish(p sample.Package) string {
	c.t.Helper()
	address := c.fill(c.URL+"/api/v1/indexes/{index}/releases?identity=acme&filename=") + p.FileName
	reply := e2e.HTTP(c.t, "POST", address, c.tokens["publisher"], string(p.Data), "Content-Type", "application/octet-stream")
	if reply.Status/100 != 2 {
		c.t.Fatalf("publishing %s: %s", p.Name, reply)
	}
	return reply.Body
}

func (c *cell) archive() sample.Package { return sample.Generic(c.fill("acme/p{n}"), "1.0.0", "") }

func published(c *cell) { c.publish(c.archive()) }

const release = `{"package":"acme/p{n}","version":"1.0.0"}`

func init() {
	rows = append(rows, []row{
		{id: "publish", want: publishers, query: "format=generic&filename=p.tar.gz",
			prepare: func(c *cell) { c.content, c.contentType = c.archive().Data, "application/octet-stream" }},
		{id: "yank", want: moderators, body: release, prepare: published},
		{id: "unyank", want: moderators, body: release, prepare: published},
		{id: "deprecate", want: moderators, body: `{"package":"acme/p{n}","version":"1.0.0","reason":"old"}`, prepare: published},
		{id: "tag", want: publishers, body: `{"package":"acme/p{n}","version":"1.0.0","tags":["next"]}`, prepare: published},
		{id: "revoke", want: admins, body: release, prepare: published},
		{id: "transfer", want: admins, body: `{"package":"acme/p{n}","to":"other"}`, prepare: published},
		{id: "delete", want: moderators, body: release, prepare: func(c *cell) {
			newIndex(c, `"volatile":true,`)
			published(c)
		}},
		{id: "refresh", want: moderators},
		{id: "latest", want: public, query: "package=acme/p{n}", prepare: published},
		{id: "previous", want: public, query: "package=acme/p{n}&version=2.0.0", prepare: published},
		{id: "search", want: public, query: "q=acme"},
	}...)
}

func privateArchive(c *cell) sample.Package {
	return sample.Generic(c.fill("acme/p{n}"), "1.0.0", "private = true")
}
