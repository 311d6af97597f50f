package pypi

import (
	"io"
	"mime/multipart"
	"strings"
	"testing"

	"github.com/granary/granary/index"
	"github.com/granary/granary/index/blob"
)

const (
	filePart = "--b\r\nContent-Disposition: form-data; name=\"content\"; filename=\"a-1.tar.gz\"\r\n\r\nbytes\r\n"
	end      = "--b--\r\n"
)

func field(name, value string) string {
	return "--b\r\nContent-Disposition: form-data; name=\"" + name + "\"\r\n\r\n" + value + "\r\n"
}

func readForm(dir, body string) (sent form, err error) {
	err = sent.read(multipart.NewReader(strings.NewReader(body), "b"), func(content io.Reader) (*blob.Staged, error) {
		return blob.Stage(dir, content, 1<<20)
	})
	sent.file.Discard()
	return sent, err
}

func TestFieldsMayFollowTheFile(t *testing.T) {
	digest := strings.ToUpper(string(index.Sum([]byte("bytes"))))
	sent, err := readForm(t.TempDir(),
		field("classifiers", "")+filePart+field("classifiers", "x")+field("sha256_digest", digest)+field("attestations", "[]")+end)
	if err != nil || sent.fileName != "a-1.tar.gz" || sent.attestations != "[]" {
		t.Errorf("got %+v, %v", sent, err)
	}
}

func TestMalformedFormsAreRefused(t *testing.T) {
	for want, body := range map[string]string{
		"no file":              field("name", "a") + end,
		"more than one file":   filePart + filePart + end,
		"cut off":              filePart,
		"does not match":       filePart + field("sha256_digest", "00") + end,
		"not supported":        field(":action", "submit") + end,
		"attestations is over": field("attestations", strings.Repeat("x", maxFieldBytes+1)) + end,
		"20000 fields":         strings.Repeat(field("x", ""), maxParts+1) + end,
	} {
		if _, err := readForm(t.TempDir(), body); index.CodeOf(err) == "" || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func TestProperPlace(t *testing.T) {
	for path, want := range map[string]string{
		"simple": "simple/", "simple/a": "a/", "simple/Zope.Interface": "zope-interface/", "simple/A_b/": "../a-b/",
		"simple/": "", "simple/index.html": "", "simple/a/": "", "simple/a/index.html": "", "simple//example.com": "", "files/A/a.whl": "",
	} {
		if got := properPlace(path); got != want {
			t.Errorf("%s: got %q, want %q", path, got, want)
		}
	}
}

func FuzzReadForm(f *testing.F) {
	f.Add(field(":action", "file_upload") + filePart + end)
	f.Add(filePart + field("sha256_digest", ""))
	dir := f.TempDir()
	f.Fuzz(func(t *testing.T, body string) {
		if sent, err := readForm(dir, body); err == nil && sent.file == nil || err != nil && index.CodeOf(err) == "" {
			t.Fatalf("got %+v, %v", sent, err)
		}
	})
}
