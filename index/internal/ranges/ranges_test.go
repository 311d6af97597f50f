package ranges

import "testing"

func TestParse(t *testing.T) {
	for text, want := range map[string]string{
		">=7.0.0 <8.0.0": ">=7.0.0 <8.0.0", " >= 7, < 8.1 ": ">=7.0.0 <8.1.0",
		"^7.1.2": ">=7.1.2 <8.0.0", "^0.6.3": ">=0.6.3 <0.7.0", "^0.0.3": ">=0.0.3 <0.0.4", "^0.0": ">=0.0.0 <0.1.0", "^0": ">=0.0.0 <1.0.0",
		"~7.1.2": ">=7.1.2 <7.2.0", "~7.1": ">=7.1.0 <7.2.0", "~7": ">=7.0.0 <8.0.0", "~0.0.3": ">=0.0.3 <0.1.0",
		"7.4.2": "7.4.2", "=1.0.0-rc.1": "1.0.0-rc.1", "^1.0.0-rc.1": ">=1.0.0-rc.1 <2.0.0",
		"": "", "*": "", "1.2": "", ">=1.0.0": "", ">=2.0.0 <1.0.0": "", "01.0.0": "", "^1 || ^2": "", "^18446744073709551615": "",
	} {
		got := ""
		if r, err := Parse(text); err == nil {
			got = r.String()
		}
		if got != want {
			t.Errorf("Parse(%q) = %q, want %q", text, got, want)
		}
	}
}

func TestSatisfies(t *testing.T) {
	for _, c := range []struct {
		version, versions string
		want              bool
	}{
		{"1.0.0", "^1", true}, {"2.0.0", "^1", false}, {"1.10.0", ">=1.9.0 <1.11.0", true},
		{"1.5.0-rc.1", "^1", true}, {"1.0.0-rc.1", "^1", false}, {"2.0.0-rc.1", "^1", false},
		{"2.0.0-rc.2", ">=2.0.0-rc.1 <2.0.0", true}, {"2.0.0-rc.1", ">=1.0.0 <2.0.0-rc.2", true},
		{"1.0.0+build", "1.0.0", true}, {"0.6.3", "0.6.0 <= v < 0.7.0", true}, {"0.7.0", "0.6.0 <= v < 0.7.0", false},
		{"1.1.0-rc.1", "<1.2.0", true}, {"1.2.0", "<1.2.0", false}, {"1.2.0", "==1.2.0", true}, {"1.2.0", "", true},
	} {
		if got, err := Satisfies(c.version, c.versions); got != c.want || err != nil {
			t.Errorf("%+v: got %v, %v", c, got, err)
		}
	}
	if _, err := Satisfies("1.0.0", "soon"); err == nil {
		t.Error("a word passed for a range")
	}
}

// The canonical spelling of any range reads back as itself, and is not empty.
func FuzzParse(f *testing.F) {
	for _, seed := range []string{"^1.2.3-a+b", ">=1 <2", "1.0.0 <= v < 2.0.0", "~0"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		for _, parse := range []func(string) (Range, error){Parse, ParseGren} {
			if r, err := parse(text); err == nil {
				if again, err := Parse(r.String()); err != nil || again.String() != r.String() || !r.Contains(r.Low) {
					t.Fatalf("%q became %s, then %v", text, r, err)
				}
			}
		}
	})
}
