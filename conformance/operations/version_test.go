package operations_test

import (
	"debug/buildinfo"
	"fmt"
	"strings"
	"testing"

	"github.com/latchkey/latchkey/conformance/expect"
	"github.com/latchkey/latchkey/conformance/harness"
	"github.com/latchkey/latchkey/internal/testkit/must"
)

func TestVersionAndMetricsNameTheRS256Signer(t *testing.T) {
	site := harness.SQLite(t)
	build, err := buildinfo.ReadFile(harness.Binary(t))
	must.Succeed(t, err)
	want := "Go"
	for _, setting := range build.Settings {
		if setting.Key == "-tags" && strings.Contains(setting.Value, "openssl") {
			want = "OpenSSL"
		}
	}
	printed := harness.Printed[map[string]string](t, site.Run(t, "version", "--json"))
	signer := printed["rs256_signer"]
	library, _, _ := strings.Cut(signer, " ")
	expect.Equal(t, "signer", library, want)
	expect.Equal(t, "line", site.Run(t, "version").Stdout,
		fmt.Sprintf("latchkey %s (%s) signs RS256 with %s\n", printed["version"], build.GoVersion, signer))
	series := site.Start(t).Metrics(t).Sum(t, "latchkey_build_info", fmt.Sprintf("rs256_signer=%q", signer))
	expect.Equal(t, "build info", series, 1)
}
