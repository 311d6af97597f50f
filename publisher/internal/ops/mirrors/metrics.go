package mirrors

import (
	"context"
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/granary/granary/publisher/api"
)

// The series name no mirror, since only those who are logged in may learn of them.
var (
	mirrorCount = prometheus.NewDesc("granary_mirrors", "Mirrors that present a token, by state.", []string{"state"}, nil)
	mirrorLag   = prometheus.NewDesc("granary_mirror_lag_seconds", "Age of the oldest commit that any listed mirror lacks.", nil, nil)
)

// Describe implements prometheus.Collector.
func (t *Table) Describe(out chan<- *prometheus.Desc) {
	out <- mirrorCount
	out <- mirrorLag
}

// Collect implements prometheus.Collector. Without the database it reports nothing.
func (t *Table) Collect(out chan<- prometheus.Metric) {
	ctx, cancel := context.WithTimeout(context.Background(), 5*time.Second)
	defer cancel()
	list, err := t.list(ctx, t.hub.Get)
	if err != nil {
		return
	}
	counts := map[api.MirrorState]float64{api.MirrorInSync: 0, api.MirrorLagging: 0, api.MirrorStuck: 0}
	var lag int64
	for _, m := range list.Mirrors {
		counts[m.State]++
		for _, entry := range m.Indexes {
			lag = max(lag, entry.LagSeconds)
		}
	}
	for state, count := range counts {
		out <- prometheus.MustNewConstMetric(mirrorCount, prometheus.GaugeValue, count, string(state))
	}
	out <- prometheus.MustNewConstMetric(mirrorLag, prometheus.GaugeValue, float64(lag))
}
