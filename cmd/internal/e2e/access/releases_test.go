package access

import (
	"archive/zip"
	"bytes"
	"fmt"
	"path"

	"github.com/granary/granary/cmd/internal/e2e"
	"github.com/granary/granary/cmd/internal/e2e/sample"
	"github.com/granary/granary/index"
)

// openTransaction has acme's publisher open {id}, which awaits the file {sha256}.
func openTransaction(c *cell) {
	p := c.archive()
	c.values["sha256"] = string(index.Sum(p.Data))
	request := fmt.Sprintf(`{"releases":[{"fileName":%q,"sha256":"{sha256}","size":%d}]}`, p.FileName, len(p.Data))
	c.keep(c.as("publisher", "POST", "/indexes/main/transactions", request))
	c.after = func() {
		_, _ = e2e.Send("DELETE", c.fill(c.URL+"/api/v1/transactions/{id}"), c.tokens["publisher"], "")
	}
}

// askQuestion has acme's publisher ask {id}, in which only the vote of its admin binds.
func askQuestion(c *cell) {
	c.keep(c.as("publisher", "POST", "/questions", `{"title":"Shall we?","identity":"acme","method":"quorum","needed":1,"voters":["owner"]}`))
}

const (
	mayPublish   = "401 200 200 200 200 403 200 403 401 200"
	opener       = "401 404 404 200 404 403 404 403 401 404"
	openerOrRoot = "401 404 404 200 404 403 404 403 401 200"
)

func init() {
	rows = append(rows, []row{
		{id: "open-transaction", want: mayPublish, body: `{}`}, // rights to packages are checked at its close
		{id: "list-transactions", want: mayPublish},
		{id: "show-transaction", want: openerOrRoot, prepare: openTransaction},
		{id: "add-to-transaction", want: opener, body: `{"releases":[]}`, prepare: openTransaction},
		{id: "upload-to-transaction", want: opener, prepare: func(c *cell) {
			openTransaction(c)
			c.content, c.contentType = c.archive().Data, "application/octet-stream"
		}},
		{id: "close-transaction", want: opener, prepare: func(c *cell) {
			openTransaction(c)
			e2e.HTTP(c.t, "PUT", c.fill(c.URL+"/api/v1/transactions/{id}/files/{sha256}"), c.tokens["publisher"], string(c.archive().Data))
		}},
		{id: "abandon-transaction", want: openerOrRoot, prepare: openTransaction},
		{id: "publish-bulk", want: publishers, query: "atomic=true", prepare: func(c *cell) {
			var bulk bytes.Buffer
			archive := zip.NewWriter(&bulk)
			file, _ := archive.Create(c.archive().FileName)
			_, _ = file.Write(c.archive().Data)
			e2e.Must(c.t, archive.Close())
			c.content, c.contentType = bulk.Bytes(), "application/zip"
		}},
		{id: "export", want: anyToken, query: "package=acme/p{n}", prepare: published},
		{id: "export", want: privateReaders, query: "package=acme/p{n}", prepare: inPrivateIndex},

		{id: "list-questions", want: public},
		{id: "question-feed", want: everyone},
		{id: "ask", want: "401 403 200 200 200 403 403 200 401 403", body: `{"title":"Shall we?","identity":"acme"}`},
		{id: "show-question", want: public, prepare: askQuestion},
		{id: "edit-question", want: "401 403 403 200 403 403 403 403 401 403", body: `{"title":"Shall we not?"}`, prepare: askQuestion},
		{id: "withdraw-question", want: "401 403 403 200 200 403 403 403 401 200", prepare: askQuestion},
		{id: "resolve-question", want: "401 403 403 409 409 403 403 403 401 409", prepare: askQuestion}, // it is still undecided
		{id: "vote", want: anyLogin, body: `{"choice":"+1"}`, prepare: askQuestion},                     // others' votes do not bind
		{id: "download-staged", want: "401 403 403 403 200 403 403 403 401 403", prepare: func(c *cell) {
			p := sample.Generic(c.fill("acme/guarded{n}"), "1.0.0", "")
			c.values["id"] = path.Base(e2e.JSON[struct{ Question string }](c.t, c.publish(p)).Question)
			c.values["sha256"] = string(index.Sum(p.Data))
		}},

		// These two are sent nothing that could be committed, so a caller who is admitted is refused for that.
		{id: "set-keys", want: but(identityAdmin, 400),
			body: `{"index":"main","identity":"acme","number":1,"time":"2030-01-01T00:00:00Z","threshold":1,"perFile":0}`},
		{id: "sign", want: but(moderators, 404), prepare: published,
			body: `{"releases":[{"format":"generic","name":"acme/p{n}","version":"1.0.0",` +
				`"signatures":{"no-such-file":[{"keyid":"none","sig":"AAAA"}]}}]}`},
		{id: "list-unsigned", want: "401 403 200 200 200 200 200 200 401 403", query: "identity=acme"},
	}...)
}
