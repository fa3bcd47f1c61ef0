package harness

import (
	"net/http"
	"slices"
	"strconv"
	"strings"

	"github.com/latchkey/latchkey/internal/testkit/must"
)

// Metrics is one scrape, in the Prometheus text format.
type Metrics string

func (s *Server) Metrics(t T) Metrics {
	t.Helper()
	return Metrics(s.Get(t, "/metrics").Want(t, http.StatusOK).Body)
}

// Sum adds up the series of a metric that have all the labels, and requires at least one such series. Write each label
// as `grant="login"`.
func (m Metrics) Sum(t T, name string, labels ...string) (sum float64) {
	t.Helper()
	found := false
	for line := range strings.Lines(string(m)) {
		if !strings.HasPrefix(line, name+"{") && !strings.HasPrefix(line, name+" ") ||
			slices.ContainsFunc(labels, func(label string) bool { return !strings.Contains(line, label) }) {
			continue
		}
		value, err := strconv.ParseFloat(strings.TrimSpace(line[strings.LastIndexByte(line, ' '):]), 64)
		must.Succeed(t, err)
		sum, found = sum+value, true
	}
	if !found {
		t.Errorf("there is no series %s%v", name, labels)
	}
	return sum
}
