package operations_test

import (
	"encoding/json"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/latchkey/latchkey/conformance/fixture"
	"github.com/latchkey/latchkey/conformance/harness"
	"github.com/latchkey/latchkey/internal/testkit/testdb"
)

func TestAlertsDashboardAndDocsNameRealMetrics(t *testing.T) {
	site := harness.SQLite(t)
	certFile, keyFile := harness.NewCertificate(t, "localhost", "127.0.0.1") // One metric exists only with TLS.
	site.Run(t, "hook", "add", "--id", "down", "--on", "signup", "--url", "http://"+harness.FreeAddress(t))
	server := site.Start(t, harness.Env{"LATCHKEY_TLS_CERT": certFile, "LATCHKEY_TLS_KEY": keyFile})
	server.Get(t, "/saml/metadata").Want(t, http.StatusOK) // Another exists only with a SAML certificate.
	// Two exist only once a hook has been called.
	server.Register(t, harness.NewAccount()).Want(t, http.StatusServiceUnavailable)
	scrape, metricName := "\n"+string(server.Metrics(t)), regexp.MustCompile(`latchkey_[a-z_]+`)
	for _, path := range []string{"deploy/alerts.yml", "deploy/dashboard.json", "docs/monitoring.md"} {
		names := metricName.FindAllString(fixture.ProjectFile(t, path), -1)
		if len(names) == 0 {
			t.Errorf("%s names no metric", path)
		}
		for _, name := range names {
			if !regexp.MustCompile(`\n(# TYPE )?` + name + `[ {]`).MatchString(scrape) {
				t.Errorf("%s names %s, which /metrics does not have", path, name)
			}
		}
	}
	page := fixture.ProjectFile(t, "docs/monitoring.md")
	for _, served := range regexp.MustCompile(`# TYPE (latchkey_\w+)`).FindAllStringSubmatch(scrape, -1) {
		if !strings.Contains(page, "`"+served[1]+"`") {
			t.Errorf("the docs leave out %s", served[1])
		}
	}
}

func TestPromtoolAcceptsTheAlertsAndTheDashboard(t *testing.T) {
	t.Parallel()
	promtool, err := exec.LookPath("promtool")
	if err != nil {
		testdb.Skip(t, "no promtool: install prometheus")
	}
	var dashboard struct {
		Panels []struct{ Targets []struct{ Expr string } }
	}
	if err := json.Unmarshal([]byte(fixture.ProjectFile(t, "deploy/dashboard.json")), &dashboard); err != nil ||
		len(dashboard.Panels) == 0 {
		t.Fatalf("the dashboard has %d panels: %v", len(dashboard.Panels), err)
	}
	// Wrapping the dashboard's queries in rules makes promtool parse them too.
	rules := "groups:\n- name: dashboard\n  rules:\n"
	for _, panel := range dashboard.Panels {
		for _, target := range panel.Targets {
			rules += "  - record: query\n    expr: |\n      " +
				strings.ReplaceAll(target.Expr, "$__rate_interval", "5m") + "\n"
		}
	}
	queries := filepath.Join(t.TempDir(), "queries.yml")
	if err := os.WriteFile(queries, []byte(rules), 0o600); err != nil {
		t.Fatal(err)
	}
	for _, args := range [][]string{
		{"check", "rules", "../../deploy/alerts.yml", queries}, {"test", "rules", "../../deploy/alerts_test.yml"},
	} {
		if output, err := exec.CommandContext(t.Context(), promtool, args...).CombinedOutput(); err != nil {
			t.Errorf("promtool %s: %v\n%s", args[0], err, output)
		}
	}
}
