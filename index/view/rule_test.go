package view

import (
	"errors"
	"strings"
	"testing"

	"github.com/granary/granary/index/format/generic"
)

// coordinates is a format whose names are GROUP:ARTIFACT.
type coordinates struct{ generic.Format }

func (coordinates) CheckName(name string) error {
	if strings.Count(name, ":") != 1 {
		return errors.New("it is not GROUP:ARTIFACT")
	}
	return nil
}

func TestARuleHoldsAColonWhereNamesDo(t *testing.T) {
	for line, want := range map[string]bool{
		"jar:com.example:json": true, "jar:com.example:*": true, "jar:com.example:json>=1.1": true, "jar:com.example:json:1.0.0": false,
	} {
		r := parseRule(line)
		if got := globPattern.MatchString(r.glob) && r.fits(coordinates{}); got != want {
			t.Errorf("%s: taken is %t", line, got)
		}
	}
	if err := parseRule("npm:lodash:4.0.0").check(); err == nil {
		t.Error("a colon is taken in a format whose names have none")
	}
}
