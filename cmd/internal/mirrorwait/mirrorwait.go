// Package mirrorwait waits until a registry's mirrors have applied some writes.
package mirrorwait

import (
	"context"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/granary/granary/index/client"
	"github.com/granary/granary/index/mirror"
	"github.com/granary/granary/publisher/api"
)

const (
	// Patience is how long `publish --wait-mirrors` waits.
	Patience    = 30 * time.Second
	silentAfter = 2 * time.Minute
	pause       = 200 * time.Millisecond
)

// Outcome names the mirrors that follow the indexes written to.
type Outcome struct {
	CaughtUp []string `json:"caughtUp"`
	Behind   []string `json:"behind"`
	Silent   []string `json:"silent"` // for two minutes, and so not waited for
}

func (o Outcome) String() string {
	var parts []string
	for i, names := range [][]string{o.CaughtUp, o.Behind, o.Silent} {
		if len(names) > 0 {
			parts = append(parts, []string{"caught up: ", "still behind: ", "silent, and not waited for: "}[i]+strings.Join(names, ", "))
		}
	}
	if len(parts) == 0 {
		return "No mirror to wait for; the registry knows only those that present a token"
	}
	return "Mirrors " + strings.Join(parts, "; ")
}

// Mirrors waits until every mirror has applied the writes of some receipts, or patience
// ends. A mirror that stays behind is no error.
func Mirrors(ctx context.Context, service client.Service, receipts []*client.Receipt, patience time.Duration) (Outcome, error) {
	serials := map[string]int64{}
	for _, receipt := range receipts {
		if receipt != nil && receipt.Serial > 0 && !receipt.Waiting() {
			serials[receipt.Index] = max(serials[receipt.Index], receipt.Serial)
		}
	}
	for deadline := time.Now().Add(patience); ; {
		var list api.Mirrors
		if err := service.Call(ctx, http.MethodGet, mirror.ReportPath, nil, &list); err != nil {
			return Outcome{}, err
		}
		outcome := sortMirrors(list.Mirrors, serials)
		if len(outcome.Behind) == 0 || time.Now().After(deadline) {
			return outcome, nil
		}
		select {
		case <-ctx.Done():
			return outcome, ctx.Err()
		case <-time.After(pause):
		}
	}
}

func sortMirrors(mirrors []api.Mirror, serials map[string]int64) Outcome {
	outcome := Outcome{CaughtUp: []string{}, Behind: []string{}, Silent: []string{}}
	for _, m := range mirrors {
		follows := slices.ContainsFunc(m.Indexes, func(x api.MirrorIndex) bool { return serials[x.Index] > 0 })
		behind := slices.ContainsFunc(m.Indexes, func(x api.MirrorIndex) bool { return x.Serial < serials[x.Index] })
		switch {
		case !follows:
		case !behind:
			outcome.CaughtUp = append(outcome.CaughtUp, m.Name)
		case time.Duration(m.SilentSeconds)*time.Second >= silentAfter:
			outcome.Silent = append(outcome.Silent, m.Name)
		default:
			outcome.Behind = append(outcome.Behind, m.Name)
		}
	}
	return outcome
}
