package policy

import (
	"fmt"
	"os"
	"path/filepath"
	"reflect"
	"regexp"
	"strings"
	"testing"

	"github.com/granary/granary/index/format/npm"
	"github.com/granary/granary/index/text"
)

func documented(t testing.TB) []byte {
	data, err := os.ReadFile(filepath.Join("..", "..", "..", "policy.toml"))
	if err != nil {
		t.Fatal(err)
	}
	return data
}

// leaves lists every key that takes a value, with that value.
func leaves(value reflect.Value, prefix string, into map[string]string) map[string]string {
	for field, inner := range value.Fields() {
		name, _, _ := strings.Cut(field.Tag.Get("toml"), ",")
		switch kind := inner.Kind(); {
		case field.Anonymous:
			leaves(inner, prefix, into)
		case name == "" || name == "-":
		case kind == reflect.Struct:
			leaves(inner, prefix+name+".", into)
		case (kind == reflect.Slice || kind == reflect.Map) && inner.Len() == 0:
			into[prefix+name] = "empty"
			if element := inner.Type().Elem(); element.Kind() == reflect.Struct {
				leaves(reflect.Zero(element), prefix+name+".", into)
			}
		default:
			into[prefix+name] = fmt.Sprintf("%#v", inner.Interface())
		}
	}
	return into
}

func TestPolicyTomlHoldsEveryKeyAtItsDefault(t *testing.T) {
	data := documented(t)
	var written Policy
	if err := text.DecodeTOML("policy.toml", data, &written); err != nil {
		t.Fatal(err)
	}
	got := leaves(reflect.ValueOf(written), "", map[string]string{})
	for key, want := range leaves(reflect.ValueOf(*Default()), "", map[string]string{}) {
		name := key[strings.LastIndexByte(key, '.')+1:]
		if got[key] != want || !regexp.MustCompile(`(?m)(\[|\.|^(# +)?|[{,] )`+name+`( =|\]|\.)`).Match(data) {
			t.Errorf("%s is %s by default, but policy.toml has %s or leaves it out", key, want, got[key])
		}
	}
}

func TestTheFileIsFoundInOrder(t *testing.T) {
	t.Chdir(t.TempDir())
	for _, name := range []string{"given.toml", "variable.toml", "policy.toml"} {
		if err := os.WriteFile(name, fmt.Appendf(nil, "[server]\ndata = %q", name), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	for _, c := range [][3]string{
		{"given.toml", "variable.toml", "given.toml"},
		{"", "variable.toml", "variable.toml"},
		{"", "", "policy.toml"},
	} {
		t.Setenv("GRANARY_POLICY", c[1])
		if p, err := Load(c[0]); err != nil || p.Server.Data != c[2] || p.Server.Listen != Default().Server.Listen {
			t.Errorf("%q: %v", c, err)
		}
	}
	if _, err := Load("absent.toml"); err == nil {
		t.Error("a file that was asked for and is missing was passed over")
	}
}

func TestABadSettingIsNamed(t *testing.T) {
	for content, want := range map[string]string{
		"[[approval]]\nidentity = [\"acme\"]":                `the nearest known key is "approval.identities"`,
		"[[approval]]\nactions=['revoke']\nidentities=['A']": `identity "A": use`,
		"[server]\n\nlisen = \"x\"":                          `line 3: unknown key "server.lisen"; the nearest known key is "server.listen"`,
		"[server]\npublic_url = \"example.com\"":             "server.public_url must be a URL",
		"[server]\ntrusted_proxies = [\"10.0.0\"]":           "line 2",
		"[limits]\nfiles = 0":                                "[limits]",
		"[publish]\nmissing_dependency = \"error\"":          `"warn" or "refuse"`,
		"[[reserve]]\nprefix = \"a-\"":                       "[[reserve]] number 1",
	} {
		if _, err := Parse("policy.toml", []byte(content)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want %s", content, err, want)
		}
	}
}

func TestTheLongestReservedPrefixWins(t *testing.T) {
	core := Core{Reserve: []Reserved{{"acme-", "acme"}, {"npm:acme-labs-", "labs"}, {"pypi:", "python"}}}
	for name, want := range map[string]string{"acme-json": "acme", "acme-labs-json": "labs", "json": ""} {
		if got := core.ReservedFor(npm.Format{}, name); got != want {
			t.Errorf("%s is kept for %q", name, got)
		}
	}
}

func TestASecretComesFromTheEnvironmentOrAFileAndHides(t *testing.T) {
	file := filepath.Join(t.TempDir(), "secret")
	t.Setenv("SECRET", "value")
	if err := os.WriteFile(file, []byte("\ufeffvalue\r\n"), 0o600); err != nil {
		t.Fatal(err)
	}
	var secret Secret
	for _, setting := range []string{"value", "env:SECRET", "file:" + file} {
		if err := secret.UnmarshalText([]byte(setting)); err != nil || secret != "value" || strings.Contains(fmt.Sprint(secret), "value") {
			t.Errorf("%s gives %q, %v", setting, string(secret), err)
		}
	}
	if secret.UnmarshalText([]byte("env:GRANARY_NO_SUCH_VARIABLE")) == nil {
		t.Error("an unset variable passed")
	}
}

func FuzzParse(f *testing.F) {
	f.Add(documented(f))
	f.Fuzz(func(t *testing.T, data []byte) {
		if clean, _ := text.Decode("", data); strings.Contains(string(clean), "file:/") {
			return // it would read any file of this machine
		}
		if p, err := Parse("policy.toml", data); err == nil && p.Limits.Files < 1 {
			t.Fatalf("accepted %+v", p.Limits)
		}
	})
}
