package pypi

import (
	"fmt"
	"strings"

	"github.com/granary/granary/index/format"
)

// Hosting implements [format.Hosted].
func (Format) Hosting() format.Hosting {
	return format.Hosting{
		Artifacts: `files/`,
		Pages:     "simple",
		Checks: []format.HostCheck{{
			Name: "Python pages", Documents: "simple/*/index.html",
			Request: func(folder string) string { return folder + "/" },
			Problem: pageProblem,
		}},
	}
}

func pageProblem(status int, contentType string, _ []byte) string {
	if status == 200 && strings.HasPrefix(contentType, "text/html") {
		return ""
	}
	return fmt.Sprintf("as %q; pip needs the folder's index.html, as text/html", contentType)
}
