package npm

import (
	"bytes"
	"context"
	"encoding/base64"
	"encoding/json"
	"io"
	"strings"
	"testing"
	"testing/iotest"

	"github.com/granary/granary/index"
)

func split(body io.Reader) (doc *document, tarball []byte, err error) {
	doc, err = readDocument(context.Background(), body, func(from io.Reader) (err error) {
		tarball, err = io.ReadAll(from)
		return err
	})
	return doc, tarball, err
}

func TestTheTarballIsTakenOutOfTheBody(t *testing.T) {
	want := bytes.Repeat([]byte("\xfb\xff\xfe."), 20_000)
	plain := base64.StdEncoding.EncodeToString(want)
	escaped := strings.NewReplacer("/", `\/`, "+", `\u002B`).Replace(plain) + `\n`
	const decoy = `"versions":{"1.0.0":{"data":"x","readme":"\\\"_attachments\":{\\","_attachments":{"a.tgz":{"data":"eA=="}}}}`
	const provenance = `"a.sigstore":{"data":"{\"bundle\":1}"}`
	for name, body := range map[string]string{
		"last": `{"name":"a",` + decoy + `,"_attachments":{"a.tgz":{"content_type":"data","data":"` + plain + `","length":1},` + provenance +
			`}}`,
		"first":   ` { "_attachments" : {` + provenance + `, "a.tgz" : { "data" : "` + plain + `" } },` + decoy + `, "name":"a"}`,
		"escaped": `{"name":"a","\u005fattachments":{"a.tgz":{"data":"` + escaped + `"},` + provenance + `}}`,
	} {
		for _, from := range []io.Reader{strings.NewReader(body), iotest.OneByteReader(strings.NewReader(body))} {
			doc, tarball, err := split(from)
			if err != nil || !bytes.Equal(tarball, want) {
				t.Fatalf("%s: got %d bytes, %v", name, len(tarball), err)
			}
			if doc.Name != "a" || doc.Attachments["a.tgz"].Data != "" || doc.Attachments["a.sigstore"].Data != `{"bundle":1}` {
				t.Errorf("%s: got %+v", name, doc)
			}
		}
	}
}

func TestMalformedBodiesAreRefused(t *testing.T) {
	for body, want := range map[string]string{
		``:                                                   "not an npm package document",
		`{"name":"a`:                                         "broke off",
		`{"_attachments":{"a":{"data":"eHh4`:                 "broke off",
		`{"_attachments":{"a":{"data":"eHh4"`:                "not an npm package document",
		`{"_attachments":{"a":{"data":"e!=="}}}`:             "not base64",
		`{"_attachments":{"a":{"data":"eHh4e"}}}`:            "not base64",
		`{"_attachments":{"a":{"data":"\q"}}}`:               "not base64",
		`{"_attachments":{"a":{"data":""},"b":{"data":""}}}`: "more than one tarball",
	} {
		if _, _, err := split(strings.NewReader(body)); index.CodeOf(err) != index.Invalid || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %q", body, err, want)
		}
	}
}

// Streaming must accept only JSON, and find a tarball that plain decoding finds too.
func FuzzReadDocument(f *testing.F) {
	f.Add(`{"name":"a\\","versions":{"1":{"deprecated":"x"}},"_attachments":{"a.tgz":{"data":"eH\/4"}}}`)
	f.Add(`{"_attachments":[["data","eA=="]],"x":{"a":{"data":"eA=="}}}`)
	f.Fuzz(func(t *testing.T, body string) {
		_, tarball, err := split(strings.NewReader(body))
		if err != nil {
			if index.CodeOf(err) == "" {
				t.Fatalf("not a refusal: %v", err)
			}
			return
		}
		// The decoder of base64 skips raw line ends, which JSON forbids in a string.
		if !json.Valid([]byte(strings.NewReplacer("\n", "", "\r", "").Replace(body))) {
			t.Fatalf("accepted %q", body)
		}
		for tokens := json.NewDecoder(strings.NewReader(body)); len(tarball) > 0 && !strings.ContainsAny(body, "\r\n"); {
			tokens.UseNumber()
			token, err := tokens.Token()
			if err != nil {
				t.Fatalf("%q is in no string of %q", tarball, body)
			}
			text, _ := token.(string)
			if decoded, _ := base64.StdEncoding.DecodeString(text); bytes.HasPrefix(tarball, decoded) && len(decoded) > 0 {
				return
			}
		}
	})
}
