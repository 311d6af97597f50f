package signon

import (
	"encoding/base64"
	"encoding/json"
	"slices"
	"testing"
)

func TestClaimsAsIssuersWriteThem(t *testing.T) {
	var c claims
	const payload = `{"id":12345678901234567,"ok":true,"none":null,"exp":1.7e9,"realm":{"roles":["a"]},"https://example.com/roles":"b"}`
	if err := json.Unmarshal([]byte(payload), &c); err != nil {
		t.Fatal(err)
	}
	single := []string{c.text("id"), c.text("ok"), c.text("none"), c.text("realm"), c.time("exp").Format("2006")}
	got := slices.Concat(single, c.list("realm.roles"), c.list("https://example.com/roles"))
	if want := []string{"12345678901234567", "true", "", "", "2023", "a", "b"}; !slices.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
}

func FuzzClaims(f *testing.F) {
	f.Add(`{"iss":"https://login.example.com","exp":1e400,"a":{"b":[1]}}`, "a.b")
	f.Add(`{"iss":null,"exp":"NaN"}`, "exp")
	f.Fuzz(func(t *testing.T, payload, name string) {
		var c claims
		if json.Unmarshal([]byte(payload), &c) != nil {
			c = nil
		}
		if got := IssuerOf("e30." + base64.RawURLEncoding.EncodeToString([]byte(payload)) + "."); got != c.text("iss") {
			t.Errorf("the issuer is %q", got)
		}
		if when := c.time(name); !when.IsZero() && when.Unix() < 0 {
			t.Errorf("the time is %s, from %q", when, c.list(name))
		}
	})
}
