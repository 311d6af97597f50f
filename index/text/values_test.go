package text

import (
	"bytes"
	"encoding/json"
	"fmt"
	"strings"
	"testing"
)

func TestOnlyValuesCountAgainstTheLimitOnJSON(t *testing.T) {
	many := strings.Repeat(",0", 500_000)
	for content, refused := range map[string]bool{`["\"` + many + `"]`: false, `["\\"` + many + `]`: true, "[0" + many[2:] + "]": false} {
		if err := CheckJSONValues("f", []byte(content)); (err != nil) != refused {
			t.Errorf("%.10s: %v", content, err)
		}
	}
}

func TestOnlyKeysAndValuesCountAgainstTheLimitOnTOML(t *testing.T) {
	many := strings.Repeat(",0", 100_000)
	var features strings.Builder
	for i := range 25_000 {
		fmt.Fprintf(&features, "icon-%d = [\"a\"]\n", i)
	}
	for content, refused := range map[string]bool{
		"a = '" + many + "'": false, "# " + many: false, features.String(): false,
		"a = [0" + many + "]": true, strings.Repeat("a.b.c.d = 1\n", 25_001): true,
	} {
		if err := CheckTOMLValues("f", []byte(content)); (err != nil) != refused {
			t.Errorf("%.10s: %v", content, err)
		}
	}
}

func FuzzCountJSONValues(f *testing.F) {
	f.Add([]byte(`{"a\",":[1,{},[],"\\",null],"b":{"[":"{"}}`))
	f.Fuzz(func(t *testing.T, data []byte) {
		got := countJSONValues(data)
		if !json.Valid(data) {
			return
		}
		decoder := json.NewDecoder(bytes.NewReader(data))
		decoder.UseNumber()
		if want := countDecoded(decoder); got != want {
			t.Fatalf("counted %d, and the decoder %d", got, want)
		}
	})
}

// countDecoded counts what is inside the next value.
func countDecoded(decoder *json.Decoder) (values int) {
	opener, _ := decoder.Token()
	if _, nests := opener.(json.Delim); !nests {
		return 0
	}
	for decoder.More() {
		if opener == json.Delim('{') {
			_, _ = decoder.Token() // the key
		}
		values += 1 + countDecoded(decoder)
	}
	_, _ = decoder.Token()
	return max(1, values)
}
