package nginxrules

import (
	"bytes"
	"flag"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"text/template"

	"github.com/granary/granary/cmd/internal/wording"
	"github.com/granary/granary/index/format"
	"github.com/granary/granary/index/format/formats"
)

var record = flag.Bool("record", false, "rewrite the files in docs/deploy/nginx")

// rules is what the templates take. Paths are from an index's folder.
type rules struct {
	Artifacts, Pages, ServiceReads []string
	NeedNotFound                   string
}

func gatherRules() rules {
	var all rules
	var needNotFound []string
	for _, f := range formats.All() {
		hosted, ok := f.(format.Hosted)
		if !ok {
			continue
		}
		hosting := hosted.Hosting()
		if hosting.Artifacts != "" {
			all.Artifacts = append(all.Artifacts, f.Name()+"/"+hosting.Artifacts)
		}
		if hosting.Pages != "" {
			all.Pages = append(all.Pages, f.Name()+"/"+hosting.Pages)
		}
		if hosting.NeedsNotFound {
			needNotFound = append(needNotFound, f.Name())
		}
		all.ServiceReads = append(all.ServiceReads, hosting.ServiceReads...)
	}
	all.NeedNotFound = wording.And(needNotFound)
	return all
}

func TestTheShippedFilesFollowTheList(t *testing.T) {
	templates, err := template.ParseGlob(filepath.Join("testdata", "*.tmpl"))
	if err != nil {
		t.Fatal(err)
	}
	for _, source := range templates.Templates() {
		var want bytes.Buffer
		if err := source.Execute(&want, gatherRules()); err != nil {
			t.Fatal(err)
		}
		file := filepath.Join("..", "..", "..", "docs", "deploy", "nginx", strings.TrimSuffix(source.Name(), ".tmpl"))
		if *record {
			if err := os.WriteFile(file, want.Bytes(), 0o644); err != nil {
				t.Fatal(err)
			}
		}
		shipped, err := os.ReadFile(file)
		if err != nil {
			t.Fatal(err)
		}
		if !bytes.Equal(shipped, want.Bytes()) {
			t.Errorf("%s is stale; change its template, and run `go test ./cmd/internal/nginxrules -record`", file)
		}
	}
}
