package npm

import (
	"bytes"
	"encoding/json"
	"strings"

	"github.com/granary/granary/index/format"
)

// Hosting implements [format.Hosted].
func (Format) Hosting() format.Hosting {
	return format.Hosting{
		Artifacts:    `(@[^/]+/)?[^/@][^/]*/-/[^/]+$`,
		BareFolders:  true,
		Spellings:    escapedNames,
		AbsoluteURLs: true,
		// npm reads a packument with these before it edits a package or its owners, or publishes.
		ServiceReads: []string{`$arg_write = true`, `$http_npm_command ~ ^(owner|publish)$`},
		Checks: []format.HostCheck{{
			Name: "npm packuments", Documents: "*/" + documentName, Data: "packuments",
			Request: func(name string) string { return name },
			Problem: wantPackument("serve a folder's index.html (S3: deploy with folder keys, or use the website endpoint)"),
		}, {
			Name: "%2f in scoped names", Documents: "@*/" + documentName,
			Request: func(name string) string { return strings.Replace(name, "/", "%2f", 1) },
			Problem: wantPackument("the host must read %2f as a slash"),
		}},
	}
}

// escapedNames returns a scoped name as clients send it.
func escapedNames(name string) []string {
	if !strings.HasPrefix(name, "@") {
		return nil
	}
	return []string{strings.Replace(name, "/", "%2f", 1), strings.Replace(name, "/", "%2F", 1)}
}

func wantPackument(advice string) func(status int, contentType string, body []byte) string {
	return func(status int, _ string, body []byte) string {
		if status == 200 && json.Valid(body) && bytes.Contains(body, []byte(`"versions"`)) {
			return ""
		}
		return "and no packument; " + advice
	}
}
