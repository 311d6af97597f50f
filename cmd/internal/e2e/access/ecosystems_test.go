package access

import (
	"encoding/binary"
	"strings"

	"github.com/granary/granary/cmd/internal/e2e"
	"github.com/granary/granary/cmd/internal/e2e/sample"
)

// npmPackage publishes @acme/n{n}, and notes the revision that npm would send back as {rev}.
func npmPackage(headers ...string) func(*cell) {
	return func(c *cell) {
		c.publish(sample.Npm(c.fill("@acme/n{n}"), "1.0.0", nil))
		query := map[bool]string{true: "?write=true"}[headers == nil]
		c.values["rev"] = e2e.JSON[struct {
			Rev string `json:"_rev"`
		}](c.t, e2e.HTTP(c.t, "GET", c.fill(c.URL+"/main/npm/@acme%2fn{n}"+query), c.tokens["owner"], "", headers...).Body).Rev
	}
}

func crate(c *cell) { c.publish(sample.Crate(c.fill("c{n}"), "1.0.0")) }

func init() {
	rows = append(rows, []row{
		{id: "PUT /main/npm/@acme%2fn{n}", want: but(publishers, 201), prepare: func(c *cell) {
			c.content = sample.Npm(c.fill("@acme/n{n}"), "1.0.0", nil).NpmBody("latest")
		}},
		{id: "PUT /main/npm/@acme%2fn{n}", want: moderators, body: `{"versions":{"1.0.0":{"deprecated":"old"}}}`, prepare: npmPackage()},
		{id: "PUT /main/npm/@acme%2fn{n}/-rev/{rev}", want: admins, body: `{"versions":{}}`, prepare: npmPackage()},
		{id: "DELETE /main/npm/@acme%2fn{n}/-rev/{rev}", want: admins, prepare: npmPackage()},
		{id: "DELETE /main/npm/@acme/n{n}/-/n{n}-1.0.0.tgz/-rev/{rev}", want: admins, prepare: npmPackage()},
		{id: "PUT /main/npm/-/package/@acme%2fn{n}/dist-tags/next", want: publishers, body: `"1.0.0"`, prepare: npmPackage()},
		{id: "DELETE /main/npm/-/package/@acme%2fn{n}/dist-tags/next", want: publishers, prepare: npmPackage()},
		{id: "PUT /main/npm/@acme%2fn{n}/-rev/{rev}", want: admins, prepare: func(c *cell) {
			newUser(c)
			npmPackage("Npm-Command", "owner")(c)
			owners := e2e.HTTP(c.t, "GET", c.fill(c.URL+"/main/npm/@acme%2fn{n}"), c.tokens["owner"], "", "Npm-Command", "owner").Body
			c.content = []byte(c.fill(strings.Replace(owners, `"maintainers":[`, `"maintainers":[{"name":"{user}"},`, 1)))
		}},
		{id: "PUT /main/npm/-/user/org.couchdb.user:reader", want: but(everyone, 401), body: `{"name":"","password":""}`},
		{id: "DELETE /main/npm/-/user/token/unknown", want: everyone, evenReadOnly: true},
		{id: "GET /main/npm/-/whoami", want: anyToken},

		{id: "POST /main/pypi/legacy/", want: publishers, prepare: func(c *cell) {
			c.publish(sample.Wheel(c.fill("w{n}"), "1.0.0", nil))
			c.contentType, c.content = sample.Wheel(c.fill("w{n}"), "2.0.0", nil).Form()
		}},

		{id: "PUT /main/cargo/api/v1/crates/new", want: publishers, prepare: func(c *cell) {
			crate(c)
			claims := []byte(c.fill(`{"name":"c{n}","vers":"2.0.0","deps":[],"features":{}}`))
			for _, part := range [][]byte{claims, sample.Crate(c.fill("c{n}"), "2.0.0").Data} {
				c.content = append(binary.LittleEndian.AppendUint32(c.content, uint32(len(part))), part...)
			}
		}},
		{id: "DELETE /main/cargo/api/v1/crates/c{n}/1.0.0/yank", want: moderators, prepare: crate},
		{id: "PUT /main/cargo/api/v1/crates/c{n}/1.0.0/unyank", want: moderators, prepare: crate},
		{id: "PUT /main/cargo/api/v1/crates/c{n}/owners", want: admins, body: `{"users":["{user}"]}`, prepare: func(c *cell) {
			crate(c)
			newUser(c)
		}},
		{id: "DELETE /main/cargo/api/v1/crates/c{n}/owners", want: admins, body: `{"users":["{user}"]}`, prepare: func(c *cell) {
			crate(c)
			newUser(c)
			c.as("owner", "PUT", "/identities/acme/members/{user}", `{"role":"publisher"}`)
		}},
	}...)
}
