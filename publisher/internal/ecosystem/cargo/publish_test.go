package cargo

import (
	"io"
	"strings"
	"testing"

	"github.com/granary/granary/index"
	"github.com/granary/granary/publisher/internal/policy"
)

var smallLimits = policy.Limits{Manifest: 10, Upload: 20}

const wellFormed = "\x02\x00\x00\x00{}\x03\x00\x00\x00abc"

func TestSplitUploadLeavesTheArchiveUnread(t *testing.T) {
	body := strings.NewReader(wellFormed)
	claims, size, err := splitUpload(body, smallLimits)
	if rest, _ := io.ReadAll(body); string(claims) != "{}" || size != 3 || string(rest) != "abc" || err != nil {
		t.Errorf("got %q, %d, %q, %v", claims, size, rest, err)
	}
	for body, want := range map[string]index.Code{
		"": index.Invalid, wellFormed[:5]: index.Invalid, wellFormed[:8]: index.Invalid,
		"\xff\xff\xff\xff": index.TooLarge, "\x02\x00\x00\x00{}\x15\x00\x00\x00": index.TooLarge,
	} {
		if _, _, err := splitUpload(strings.NewReader(body), smallLimits); index.CodeOf(err) != want {
			t.Errorf("%q: got %v, want %s", body, err, want)
		}
	}
}

func FuzzSplitUpload(f *testing.F) {
	f.Add(wellFormed)
	f.Fuzz(func(t *testing.T, body string) {
		claims, size, err := splitUpload(strings.NewReader(body), smallLimits)
		if err != nil && index.CodeOf(err) == "" || len(claims) > int(smallLimits.Manifest) || size > int64(smallLimits.Upload) {
			t.Fatalf("%q, %d, %v", claims, size, err)
		}
	})
}
