package compare_test

import (
	"archive/tar"
	"bytes"
	"compress/gzip"
	"context"
	"html"
	"regexp"
	"strings"
	"testing"

	"github.com/granary/granary/index"
	"github.com/granary/granary/index/blob"
	"github.com/granary/granary/index/format/npm"
	"github.com/granary/granary/publisher/internal/http/web/compare"
	"github.com/granary/granary/publisher/internal/http/web/contents"
)

type inMemory struct{ *bytes.Reader }

func (inMemory) Close() error { return nil }

// side takes paths and contents in turn. A content that starts with #! is executable.
func side(version string, needs []index.Dependency, files ...string) compare.Side {
	var data bytes.Buffer
	packer := gzip.NewWriter(&data)
	archive := tar.NewWriter(packer)
	for i := 0; i < len(files); i += 2 {
		header := &tar.Header{Name: "package/" + files[i], Size: int64(len(files[i+1])), Mode: 0o644}
		if strings.HasPrefix(files[i+1], "#!") {
			header.Mode = 0o755
		}
		_ = archive.WriteHeader(header)
		_, _ = archive.Write([]byte(files[i+1]))
	}
	_, _ = archive.Close(), packer.Close()
	file := index.File{Name: "a-" + version + ".tgz", SHA256: index.Sum(data.Bytes()), Size: int64(data.Len())}
	return compare.Side{
		Release: &index.Release{Version: version, Dependencies: needs, Files: []index.File{file}},
		Open: func(context.Context, index.File) (blob.File, error) {
			return inMemory{bytes.NewReader(data.Bytes())}, nil
		},
	}
}

func expect(t *testing.T, before, after compare.Side, wants ...string) {
	t.Helper()
	markup, err := compare.HTML(t.Context(), npm.Format{}, before, after)
	if err != nil {
		t.Fatal(err)
	}
	text := strings.Join(strings.Fields(html.UnescapeString(regexp.MustCompile(`<[^>]*>`).ReplaceAllString(string(markup), " "))), " ")
	for _, want := range wants {
		if !strings.Contains(text, want) {
			t.Errorf("%q is not in %.3000s", want, text)
		}
	}
}

func TestComparison(t *testing.T) {
	lines := strings.Repeat("line\n", 9)
	before := side("1.0.0", []index.Dependency{{Name: "kept", Range: "^1"}, {Name: "raised", Range: "^1"}, {Name: "gone", Range: "^3"}},
		"same.js", "same\n", "index.js", lines+"old\n", "dropped.js", "x\n", "logo.png", "\x00a")
	after := side("1.1.0", []index.Dependency{{Name: "kept", Range: "^1"}, {Name: "raised", Range: "^2"}, {Name: "fresh", Kind: "dev"}},
		"same.js", "same\n", "index.js", lines+"<script>\u202enew\n", "logo.png", "\x00bb", "run", "#!/bin/sh\n",
		"huge.js", strings.Repeat("x", 300<<10), "long.txt", strings.Repeat("y\n", 1510), "same.js", "smuggled\n")
	expect(t, before, after,
		"After gone removed ^3 raised changed ^1 ^2 fresh dev added any Files", "4 added, 2 changed, 1 removed, 1 the same",
		"index.js changed +1 −1 ⋯ 7 7 line 8 8 line 9 9 line 10 old 10 <script>⟦U+202E⟧new",
		"logo.png changed Not text (2 bytes before, 3 after)",
		"It is now executable", "huge.js added Too large", "10 more lines are not shown", "same.js (again) added +1 −0 1 smuggled")
	expect(t, compare.Side{}, before, "4 added, 0 changed", "kept added ^1")
	missing := side("2.0.0", nil)
	missing.Open = contents.From()
	expect(t, before, missing, "Not compared: the file is not stored here")
}
