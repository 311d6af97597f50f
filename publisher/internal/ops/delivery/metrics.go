package delivery

import (
	"context"
	"time"

	"github.com/prometheus/client_golang/prometheus"
)

var (
	byHook = []string{"hook"}

	hookLag      = prometheus.NewDesc("granary_hook_lag_events", "Audit rows that a hook has yet to deliver or pass over.", byHook, nil)
	hookLagAge   = prometheus.NewDesc("granary_hook_lag_seconds", "Age of the oldest of those rows.", byHook, nil)
	hookFailures = prometheus.NewDesc("granary_hook_failures", "Deliveries of a hook that failed in a row, up to now.", byHook, nil)
)

// Describe implements prometheus.Collector.
func (h *Hooks) Describe(out chan<- *prometheus.Desc) {
	for _, description := range []*prometheus.Desc{hookLag, hookLagAge, hookFailures} {
		out <- description
	}
}

// Collect implements prometheus.Collector. It leaves out disabled hooks, whose lag is meant.
func (h *Hooks) Collect(out chan<- prometheus.Metric) {
	ctx, cancel := context.WithTimeout(context.Background(), 5*time.Second)
	defer cancel()
	list, _ := h.list(ctx) // without the database, the series are absent
	for _, hook := range list.Hooks {
		if !hook.Disabled {
			out <- prometheus.MustNewConstMetric(hookLag, prometheus.GaugeValue, float64(hook.Lag), hook.Name)
			out <- prometheus.MustNewConstMetric(hookLagAge, prometheus.GaugeValue, float64(hook.LagSeconds), hook.Name)
			out <- prometheus.MustNewConstMetric(hookFailures, prometheus.GaugeValue, float64(hook.Failures), hook.Name)
		}
	}
}
