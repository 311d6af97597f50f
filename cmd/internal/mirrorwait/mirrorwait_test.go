package mirrorwait

import (
	"encoding/json"
	"net/http"
	"net/http/httptest"
	"testing"

	"github.com/granary/granary/index/client"
	"github.com/granary/granary/publisher/api"
)

func TestItGivesUpOnTheSlowAndSkipsTheSilent(t *testing.T) {
	mirror := func(name, index string, serial, silent int64) api.Mirror {
		return api.Mirror{Name: name, SilentSeconds: silent, Indexes: []api.MirrorIndex{{Index: index, Serial: serial}}}
	}
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		_ = json.NewEncoder(w).Encode(api.Mirrors{Mirrors: []api.Mirror{
			mirror("a", "main", 7, 0), mirror("b", "main", 6, 119), mirror("c", "main", 6, 120), mirror("d", "dev", 1, 0),
		}})
	}))
	defer server.Close()
	outcome, err := Mirrors(t.Context(), client.Service{URL: server.URL}, []*client.Receipt{
		nil, {Index: "main", Serial: 7}, {Index: "main", Serial: 5},
	}, 0)
	if err != nil || outcome.String() != "Mirrors caught up: a; still behind: b; silent, and not waited for: c" {
		t.Error(outcome, err)
	}
}
