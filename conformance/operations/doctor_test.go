package operations_test

import (
	"encoding/json"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"regexp"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/latchkey/latchkey/conformance/expect"
	"github.com/latchkey/latchkey/conformance/fixture"
	"github.com/latchkey/latchkey/conformance/harness"
	"github.com/latchkey/latchkey/internal/testkit/must"
)

type finding struct{ Check, Status, Message, Fix string }

// doctor returns, as text, a check's findings that are not ok. It requires that each finding suggests a fix.
func doctor(t *testing.T, site *harness.Site, check string, env harness.Env) (text string) {
	t.Helper()
	result := site.Exec(t, harness.Command{Args: []string{"doctor", "--json"}, Env: env})
	var report struct{ Findings []finding }
	must.Succeed(t, json.Unmarshal([]byte(result.Stdout), &report))
	failed, ran := false, check == ""
	for _, f := range report.Findings {
		failed, ran = failed || f.Status == "fail", ran || f.Check == check
		expect.Equal(t, f.Message+" has a fix", f.Fix != "", f.Status != "ok")
		if f.Status != "ok" && (f.Check == check || check == "") {
			text += f.Status + ": " + f.Message + " " + f.Fix + "\n"
		}
	}
	expect.Equal(t, "it fails, and ran the check", []bool{result.Code == 1, ran}, []bool{failed, true})
	return text
}

func TestDoctorChecksThatTheIssuerReachesTheServer(t *testing.T) {
	harness.Each(t, func(t *testing.T, site *harness.Site) {
		server := site.Start(t)
		for _, check := range []string{"database", "issuer", "proxy", "clock", "queue", "clients"} {
			expect.Equal(t, check, doctor(t, site, check, nil), "")
		}
		expect.Mentions(t, site.Run(t, "doctor").Stdout, "reaches this install")
		server.Do(t, harness.Request{Path: "/doctor", Bearer: "guess"}).Want(t, http.StatusUnauthorized)

		expect.Mentions(t, doctor(t, site, "issuer", harness.Env{"LATCHKEY_ISSUER": server.URL}), "calls itself")
		expect.Mentions(t, doctor(t, site, "settings", harness.Env{"LATCHKEY_MFA": "some"}), "fail: LATCHKEY_MFA")
		expect.Mentions(t, doctor(t, site, "database", harness.Env{"LATCHKEY_SECRET": harness.NewSecret()}),
			"do not open")
		elsewhere := harness.Env{"DATABASE_URL": "", "LATCHKEY_DATA_DIR": t.TempDir()}
		expect.Mentions(t, doctor(t, site, "database", elsewhere), "no database")
		site.Exec(t, harness.Command{Args: []string{"migrate"}, Env: elsewhere}).WantSuccess(t)
		expect.Mentions(t, doctor(t, site, "issuer", elsewhere), "another database")
		other := httptest.NewServer(http.NotFoundHandler())
		defer other.Close()
		expect.Mentions(t, doctor(t, site, "issuer", harness.Env{"LATCHKEY_ISSUER": other.URL}), "404")
	})
}

func TestDoctorChecksTheProxy(t *testing.T) {
	site := harness.SQLite(t)
	var target atomic.Pointer[url.URL]
	var forwards, late atomic.Bool
	front := httptest.NewServer(&httputil.ReverseProxy{
		Rewrite: func(r *httputil.ProxyRequest) {
			if r.SetURL(target.Load()); forwards.Load() {
				r.SetXForwarded()
			}
		},
		ModifyResponse: func(r *http.Response) error {
			if late.Load() {
				r.Header.Set("Date", time.Now().Add(-time.Hour).UTC().Format(http.TimeFormat))
			}
			return nil
		},
	})
	t.Cleanup(front.Close)
	site.Env["LATCHKEY_ISSUER"] = front.URL + "/id"
	server := site.Start(t)
	target.Store(must.Value(url.Parse(server.URL)))
	expect.Equal(t, "issuer", doctor(t, site, "issuer", nil), "")
	expect.Mentions(t, doctor(t, site, "proxy", nil), "without X-Forwarded-For")
	forwards.Store(true)
	expect.Mentions(t, doctor(t, site, "proxy", nil), "fail: The proxy at 127.0.0.1 is not trusted")

	site.Env["LATCHKEY_TRUSTED_PROXIES"] = "127.0.0.1"
	target.Store(must.Value(url.Parse(site.Start(t).URL)))
	expect.Equal(t, "a trusted proxy", doctor(t, site, "proxy", nil), "")
	expect.Mentions(t, doctor(t, site, "proxy", harness.Env{"LATCHKEY_TRUSTED_PROXIES": "0.0.0.0/0"}), "Every address")
	late.Store(true)
	expect.Mentions(t, doctor(t, site, "clock", nil), "fail: The clocks of this machine and of the proxy")
}

func TestDoctorFindsRisksAndTheirFixesWork(t *testing.T) {
	site := harness.SQLite(t)
	server := site.Start(t)
	expect.Mentions(t, doctor(t, site, "admins", nil), "whoever registers first")
	admin := server.NewPerson(t)
	expect.Mentions(t, doctor(t, site, "admins", nil), "no second factor")
	admin.Enroll(t)
	site.CreateClient(t, "sound", fixture.WebFlags+"--require-verified-email")
	site.CreateClient(t, "old", "--grant authorization_code,password --redirect-uri "+fixture.AppCallback)
	site.CreateClient(t, "tool", "--type cli --trusted")
	found := doctor(t, site, "clients", nil) + doctor(t, site, "admins", nil)
	fixes := regexp.MustCompile(`latchkey (.*)`).FindAllStringSubmatch(found, -1)
	expect.Equal(t, "fixes in "+found, len(fixes), 5)
	expect.Mentions(t, found, "client edit tool --require-verified-email")
	for _, fix := range fixes {
		site.Run(t, strings.Fields(fix[1])...)
	}
	expect.Equal(t, "afterwards", doctor(t, site, "clients", nil)+doctor(t, site, "admins", nil), "")
}

func TestDoctorChecksTheSMTPRelay(t *testing.T) {
	site := harness.SQLite(t)
	site.Start(t)
	expect.Mentions(t, doctor(t, site, "mail", nil), "LATCHKEY_SMTP_URL")
	relay := harness.StartSMTP(t, harness.SMTPOptions{})
	through := func(query string) harness.Env {
		return harness.Env{"LATCHKEY_SMTP_URL": "smtp://" + relay.Addr + query, "LATCHKEY_MAIL_FROM": "login@auth.test"}
	}
	expect.Equal(t, "a working relay", doctor(t, site, "mail", through("?tls=off")), "")
	expect.Equal(t, "calls", relay.Calls(), 1)
	expect.Mentions(t, doctor(t, site, "mail", through("?tls=on")), "STARTTLS")
}
