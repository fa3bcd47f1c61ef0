package config_test

import (
	"strings"
	"testing"

	"github.com/latchkey/latchkey/cmd/latchkey/config"
)

func TestWhereTheServerListens(t *testing.T) {
	const public = "LATCHKEY_ISSUER=https://auth.example.com "
	for environ, want := range map[string]struct{ address, warning string }{
		"":                    {"127.0.0.1:8080", ""},
		public:                {"127.0.0.1:8080", ""},
		public + "PORT=5000":  {":5000", "every interface"},
		public + "PORT=http":  {"127.0.0.1:8080", "not a port"},
		public + "PORT=0":     {"127.0.0.1:8080", "not a port"},
		public + "PORT=70000": {"127.0.0.1:8080", "not a port"},
		"PORT=3000":           {"127.0.0.1:8080", "LATCHKEY_ISSUER"},
		"PORT=8080":           {"127.0.0.1:8080", ""},

		"PORT=3000 LATCHKEY_ISSUER=http://localhost:8080": {"127.0.0.1:8080", "PORT is ignored"},
		"PORT=3000 LATCHKEY_ISSUER=http://localhost:3000": {"127.0.0.1:3000", ""},
		"PORT=3000 LATCHKEY_ADDR=localhost":               {"localhost:3000", ""},
		"PORT=3000 LATCHKEY_ADDR=::1":                     {"[::1]:3000", ""},
		public + "PORT=junk LATCHKEY_ADDR=127.0.0.1:9000": {"127.0.0.1:9000", ""},
		public + "PORT=5000 LATCHKEY_ADDR=0.0.0.0":        {"0.0.0.0:5000", ""},
		public + "LATCHKEY_ADDR=0.0.0.0":                  {"0.0.0.0:8080", ""},
	} {
		cfg, err := config.Load(strings.Fields(environ+" LATCHKEY_SMTP_URL=smtp://localhost LATCHKEY_MAIL_FROM=a@b"),
			config.ForServing)
		if err != nil {
			t.Fatalf("%s: %v", environ, err)
		}
		warning := strings.Join(cfg.Warnings, "\n")
		if string(cfg.Addr) != want.address || !strings.Contains(warning, want.warning) ||
			want.warning == "" && warning != "" {
			t.Errorf("%s: got %s with the warning %q, want %+v", environ, cfg.Addr, warning, want)
		}
		if probed, err := config.ListenAddress(strings.Fields(environ)); probed != cfg.Addr || err != nil {
			t.Errorf("%s: health would ask %s (%v), not %s", environ, probed, err, cfg.Addr)
		}
	}
}
