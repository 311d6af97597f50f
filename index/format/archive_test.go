package format_test

import (
	"io"
	"io/fs"
	"strings"
	"testing"

	"github.com/granary/granary/index"
	"github.com/granary/granary/index/format"
	"github.com/granary/granary/index/internal/archivetest"
)

var smallLimits = format.Limits{Unpacked: 1 << 16, Manifest: 1 << 10, Files: 3, Depth: 2}

func walkBoth(tarGz, zip []byte, visit format.Visitor) [2]error {
	first, second := archivetest.Upload("a.tgz", tarGz), archivetest.Upload("a.zip", zip)
	first.Limits, second.Limits = smallLimits, smallLimits
	return [2]error{first.WalkTarGz(visit), second.WalkZip(visit)}
}

func drain(_ format.Entry, content io.Reader) error {
	_, err := io.Copy(io.Discard, content)
	return err
}

func TestAnArchivePastALimitOrOutsideItsFolderIsRefused(t *testing.T) {
	for _, c := range []struct {
		want  index.Code
		pairs []string
	}{
		{"", []string{"a/b/c", "", "./d", "text", "e", ""}},
		{index.TooLarge, []string{"a", "", "b", "", "c", "", "d", ""}},
		{index.TooLarge, []string{"a/b/c/d", ""}},
		{index.TooLarge, []string{"a", strings.Repeat("0", 1<<20)}},
		{index.Invalid, []string{"../a", ""}},
		{index.Invalid, []string{"a/../../b", ""}},
		{index.Invalid, []string{"/etc/a", ""}},
		{index.Invalid, []string{`..\a`, ""}},
		{index.Invalid, []string{"C:/a", ""}},
	} {
		for _, err := range walkBoth(archivetest.TarGz(t, c.pairs...), archivetest.Zip(t, c.pairs...), drain) {
			if index.CodeOf(err) != c.want || (err == nil) != (c.want == "") {
				t.Errorf("%s: got %v, want %q", c.pairs[0], err, c.want)
			}
		}
	}
	tarGz, zip := archivetest.TarGz(t, "a", "text"), archivetest.Zip(t, "a", "text")
	for _, err := range walkBoth(tarGz[:len(tarGz)-4], zip[:len(zip)-4], drain) {
		if index.CodeOf(err) != index.Invalid {
			t.Errorf("cut off: %v", err)
		}
	}
}

func TestAddressesGoAndLocationsStay(t *testing.T) {
	for text, want := range map[string]string{
		"Acme <dev@example.com> (https://example.com)": "Acme (https://example.com)",
		"mailto:dev@example.com":                       "",
		"git@example.com:acme/json.git":                "git@example.com:acme/json.git",
		"@acme/json@1.0.0":                             "@acme/json@1.0.0",
	} {
		if got := format.WithoutAddresses(text); got != want {
			t.Errorf("%q gives %q", text, got)
		}
	}
}

func FuzzWalk(f *testing.F) {
	f.Add(archivetest.TarGz(f, "a/b", "text"))
	f.Add(archivetest.Zip(f, "a/b", "text"))
	f.Fuzz(func(t *testing.T, data []byte) {
		for _, err := range walkBoth(data, data, func(entry format.Entry, content io.Reader) error {
			if !fs.ValidPath(strings.ToValidUTF8(entry.Path, "?")) {
				t.Fatalf("visited %q", entry.Path)
			}
			return drain(entry, content)
		}) {
			if err != nil && index.CodeOf(err) == "" {
				t.Fatalf("the error %v is no refusal", err)
			}
		}
	})
}
