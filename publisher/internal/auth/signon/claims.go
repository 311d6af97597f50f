package signon

import (
	"encoding/base64"
	"encoding/json"
	"math"
	"strconv"
	"strings"
	"time"
)

// claims is the payload of a JWT.
type claims map[string]json.RawMessage

// find takes a claim's name, or a path of names with dots between.
func (c claims) find(name string) json.RawMessage {
	if value, found := c[name]; found {
		return value
	}
	var inner claims
	if outer, rest, nested := strings.Cut(name, "."); nested && json.Unmarshal(c[outer], &inner) == nil {
		return inner.find(rest)
	}
	return nil
}

// text returns a string, a number or a boolean as text, and anything else as "".
func (c claims) text(name string) (text string) {
	raw := c.find(name)
	if len(raw) == 0 || json.Unmarshal(raw, &text) == nil || raw[0] == '{' || raw[0] == '[' {
		return text
	}
	return string(raw)
}

// list returns an array of strings, or one string as a list.
func (c claims) list(name string) (list []string) {
	if err := json.Unmarshal(c.find(name), &list); err != nil {
		return []string{c.text(name)}
	}
	return list
}

// time is zero for a claim that is absent.
func (c claims) time(name string) time.Time {
	seconds, err := strconv.ParseFloat(c.text(name), 64)
	if err != nil || math.IsNaN(seconds) {
		return time.Time{}
	}
	return time.Unix(int64(max(0, min(seconds, 1<<37))), 0).UTC()
}

// IssuerOf returns whom a JWT claims to come from, unchecked, or "" for any other text.
func IssuerOf(token string) string {
	if strings.Count(token, ".") != 2 {
		return ""
	}
	var c claims
	payload, err := base64.RawURLEncoding.DecodeString(strings.Split(token, ".")[1])
	if err != nil || json.Unmarshal(payload, &c) != nil {
		return ""
	}
	return c.text("iss")
}
