// Package metrics defines every Prometheus metric. Label values come from the code, never from a request.
package metrics

import (
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promauto"

	"github.com/latchkey/latchkey/storage"
)

type Metrics struct {
	Registry *prometheus.Registry

	Requests        *prometheus.CounterVec
	RequestDuration *prometheus.HistogramVec
	Logins          *prometheus.CounterVec
	TokensIssued    *prometheus.CounterVec
	Replays         prometheus.Counter
	Revocations     *prometheus.CounterVec
	HashQueue       prometheus.Gauge
	HashInProgress  prometheus.Gauge
	HashRejected    prometheus.Counter
	JobFailures     *prometheus.CounterVec
	Deliveries      *prometheus.CounterVec
	UpstreamFaults  *prometheus.CounterVec
	HookCalls       *prometheus.CounterVec
	HookDuration    *prometheus.HistogramVec
}

// New registers the metrics in a new registry.
func New() *Metrics {
	registry := prometheus.NewRegistry()
	registry.MustRegister(collectors.NewGoCollector(),
		collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	auto := promauto.With(registry)
	counter := func(name, help string) prometheus.Counter {
		return auto.NewCounter(prometheus.CounterOpts{Name: name, Help: help})
	}
	counters := func(name, help string, labels ...string) *prometheus.CounterVec {
		return auto.NewCounterVec(prometheus.CounterOpts{Name: name, Help: help}, labels)
	}
	gauge := func(name, help string) prometheus.Gauge {
		return auto.NewGauge(prometheus.GaugeOpts{Name: name, Help: help})
	}
	return &Metrics{
		Registry: registry,
		Requests: counters("latchkey_http_requests_total", "HTTP requests handled.", "route", "method", "status"),
		RequestDuration: auto.NewHistogramVec(prometheus.HistogramOpts{
			Name: "latchkey_http_request_duration_seconds", Help: "Time taken to handle an HTTP request.",
			Buckets: []float64{.0005, .001, .0025, .005, .01, .025, .05, .1, .25, .5, 1, 2.5, 5, 10},
		}, []string{"route", "method"}),
		Logins:       counters("latchkey_logins_total", "Login attempts.", "outcome"),
		TokensIssued: counters("latchkey_tokens_issued_total", "Access tokens and ID-JAGs issued.", "grant"),
		Replays: counter("latchkey_refresh_replays_total",
			"Reuses of a rotated refresh token that ended its session."),
		Revocations:    counters("latchkey_revocations_total", "Sessions ended and access tokens revoked.", "reason"),
		HashQueue:      gauge("latchkey_password_hash_queue_length", "Passwords waiting to be hashed."),
		HashInProgress: gauge("latchkey_password_hash_in_progress", "Passwords being hashed."),
		HashRejected: counter("latchkey_password_hash_rejected_total",
			"Requests refused because the hashing queue was full."),
		Deliveries: counters("latchkey_deliveries_total", "Attempts to deliver a queued message.",
			"kind", "outcome"),
		UpstreamFaults: counters("latchkey_upstream_faults_total",
			"Sign-ins and rechecks that failed because an upstream was down or misconfigured.", "type"),
		HookCalls: counters("latchkey_hook_calls_total", "Calls of hooks, which are allowed, denied or failed.",
			"hook", "result"),
		HookDuration: auto.NewHistogramVec(prometheus.HistogramOpts{
			Name: "latchkey_hook_duration_seconds", Help: "Time taken by a call of a hook.",
			Buckets: []float64{.005, .01, .025, .05, .1, .25, .5, 1, 2},
		}, []string{"hook"}),
		JobFailures: counters("latchkey_job_failures_total", "Failed runs of background jobs.", "task"),
	}
}

// InitSeries creates a counter's series with the value 0. Otherwise rate() would miss the first event.
func InitSeries[T ~string](counters *prometheus.CounterVec, values ...T) {
	for _, value := range values {
		counters.WithLabelValues(string(value))
	}
}

// InitDeliveries is like InitSeries, for every outcome of the given kinds of outbox message.
func (m *Metrics) InitDeliveries(kinds ...string) {
	for _, kind := range kinds {
		for _, outcome := range []string{"sent", "failed", "dropped"} {
			m.Deliveries.WithLabelValues(kind, outcome)
		}
	}
}

func (m *Metrics) WatchBuild(version, rs256Signer string) {
	promauto.With(m.Registry).NewGauge(prometheus.GaugeOpts{
		Name: "latchkey_build_info", Help: "Always 1, with the version and the RS256 signer as labels.",
		ConstLabels: prometheus.Labels{"version": version, "rs256_signer": rs256Signer},
	}).Set(1)
}

func (m *Metrics) WatchCertificate(expiry func() time.Time) {
	promauto.With(m.Registry).NewGaugeFunc(prometheus.GaugeOpts{
		Name: "latchkey_tls_certificate_expiry_timestamp_seconds",
		Help: "Unix time at which the served TLS certificate expires.",
	}, func() float64 { return float64(expiry().Unix()) })
}

// WatchSAMLCertificates has a series only for the owners that earliest returns, so that an alert needs no exception for
// a server without SAML. It does not name upstreams, because that would list the customers.
func (m *Metrics) WatchSAMLCertificates(earliest func() map[string]time.Time) {
	m.Registry.MustRegister(expiryCollector{earliest, prometheus.NewDesc(
		"latchkey_saml_certificate_expiry_timestamp_seconds",
		"Unix time at which the first SAML certificate of this kind of owner expires.", []string{"owner"}, nil)})
}

type expiryCollector struct {
	earliest func() map[string]time.Time
	desc     *prometheus.Desc
}

func (c expiryCollector) Describe(to chan<- *prometheus.Desc) { to <- c.desc }

func (c expiryCollector) Collect(to chan<- prometheus.Metric) {
	for owner, at := range c.earliest() {
		to <- prometheus.MustNewConstMetric(c.desc, prometheus.GaugeValue, float64(at.Unix()), owner)
	}
}

func (m *Metrics) WatchKeyAge(algorithm string, age func() time.Duration) {
	promauto.With(m.Registry).NewGaugeFunc(prometheus.GaugeOpts{
		Name: "latchkey_key_age_seconds", Help: "Time since the active key began to sign.",
		ConstLabels: prometheus.Labels{"algorithm": algorithm},
	}, func() float64 { return age().Seconds() })
}

func (m *Metrics) WatchPool(stats func() storage.PoolStats) {
	auto := promauto.With(m.Registry)
	connections := func(state string, count func() int) {
		auto.NewGaugeFunc(prometheus.GaugeOpts{
			Name: "latchkey_db_connections", Help: "Open database connections.",
			ConstLabels: prometheus.Labels{"state": state},
		}, func() float64 { return float64(count()) })
	}
	connections("in_use", func() int { return stats().InUse })
	connections("idle", func() int { return stats().Idle })
	auto.NewGaugeFunc(prometheus.GaugeOpts{
		Name: "latchkey_db_connections_max", Help: "Size limit of the database pool.",
	}, func() float64 { return float64(stats().MaxOpenConnections) })
	auto.NewCounterFunc(prometheus.CounterOpts{
		Name: "latchkey_db_connection_waits_total", Help: "Waits for a free database connection.",
	}, func() float64 { return float64(stats().WaitCount) })
	auto.NewCounterFunc(prometheus.CounterOpts{
		Name: "latchkey_db_connection_wait_seconds_total", Help: "Time spent waiting for a free database connection.",
	}, func() float64 { return stats().WaitDuration.Seconds() })
	auto.NewCounterFunc(prometheus.CounterOpts{
		Name: "latchkey_db_lock_waits_total", Help: "Statements and transactions that met a lock and were retried.",
	}, func() float64 { return float64(stats().LockConflicts) })
	auto.NewCounterFunc(prometheus.CounterOpts{
		Name: "latchkey_db_lock_timeouts_total", Help: "Statements and transactions that gave up waiting for a lock.",
	}, func() float64 { return float64(stats().LockTimeouts) })
}
