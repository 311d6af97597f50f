package setup

import (
	"strings"
	"testing"

	"github.com/granary/granary/index"
)

func TestPrivateIndex(t *testing.T) {
	for tool, want := range map[string]string{
		"npm":   "//example.com/r/team/npm/:_authToken=secret\n",
		"pip":   "index-url = https://__token__:secret@example.com/r/team/pypi/simple/\n",
		"uv":    `publish-url = "https://example.com/r/team/pypi/legacy/"`,
		"twine": "[granary-team]\nrepository = https://example.com/r/team/pypi/legacy/\nusername = __token__\npassword = secret\n",
		"cargo": "[registries.granary-team]\n" + `index = "sparse+https://example.com/r/team/cargo/"`,
		"go":    "GOPROXY=https://__token__:secret@example.com/r/team/go\n",
	} {
		request := Request{Tool: tool, URL: "https://example.com/r/team/", Index: "team", Token: "secret", Private: true, Publish: true}
		config, err := For(request)
		if err != nil || !strings.Contains(config.Content, want) || !strings.HasPrefix(config.File, "~/") {
			t.Errorf("%s: %+v, %v", tool, config, err)
		}
		request.Token = ""
		if config, _ = For(request); !strings.Contains(strings.Join(config.Notes, ""), "TOKEN") &&
			!strings.Contains(strings.Join(config.Notes, ""), "PASSWORD") {
			t.Errorf("%s does not say how to supply a token: %q", tool, config.Notes)
		}
	}
}

func TestReadingAPublicIndexHoldsNoToken(t *testing.T) {
	for _, tool := range Tools() {
		config, err := For(Request{Tool: tool, URL: "http://example.com/main", Index: "main", Token: "secret"})
		if err != nil || strings.Contains(config.Content, "secret") != (tool == "twine") {
			t.Errorf("%s: %+v, %v", tool, config, err)
		}
	}
}

func TestRefusesWhatWouldBreakOutOfTheFile(t *testing.T) {
	for _, spoil := range []func(*Request){
		func(r *Request) { r.Tool = "maven" },
		func(r *Request) { r.URL = "/srv/site/main" },
		func(r *Request) { r.URL = `https://example.com/"x` },
		func(r *Request) { r.URL = "https://u:p@example.com/main" },
		func(r *Request) { r.Token = "a\nregistry=x" },
		func(r *Request) { r.Index = "a]" },
		func(r *Request) { r.Modules = []string{"a\nGOFLAGS=x"} },
	} {
		request := Request{Tool: "go", URL: "https://example.com/main", Index: "main"}
		spoil(&request)
		if _, err := For(request); index.CodeOf(err) != index.Invalid {
			t.Errorf("%+v: %v", request, err)
		}
	}
}
