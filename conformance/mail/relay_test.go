package mail_test

import (
	"cmp"
	"net/http"
	"net/mail"
	"net/url"
	"strings"
	"testing"
	"unicode"

	"github.com/latchkey/latchkey/conformance/expect"
	"github.com/latchkey/latchkey/conformance/fixture"
	"github.com/latchkey/latchkey/conformance/harness"
	"github.com/latchkey/latchkey/internal/testkit/must"
)

// eximServer is a Latchkey server that sends its mail to Exim.
type eximServer struct {
	*harness.Server
	relay *harness.Exim
}

// newEximServer starts Exim and a server. In the SMTP URL, RELAY stands for Exim's host and port.
func newEximServer(t *testing.T, options harness.EximOptions, location string, env harness.Env) eximServer {
	t.Helper()
	site, relay := harness.SQLite(t), harness.StartExim(t, options)
	return eximServer{relay: relay, Server: site.Start(t, harness.Env{
		"LATCHKEY_SMTP_URL": strings.Replace(location, "RELAY", relay.Addr, 1), "SSL_CERT_FILE": relay.CAFile,
		"LATCHKEY_MAIL_FROM": "login@example.com",
	}, env)}
}

// registerAndAwaitMail registers an email address. It waits until the mail is delivered, is dropped, or has failed more
// than the given number of times.
func (r eximServer) registerAndAwaitMail(t *testing.T, address string, failures int) (delivered bool) {
	t.Helper()
	account := harness.NewAccount()
	account.Email = cmp.Or(address, account.Email)
	r.Register(t, account).Want(t, http.StatusCreated)
	harness.Eventually(t, "the mail is tried", func() bool {
		delivered = len(r.relay.Raw(t)) > 0
		return delivered || strings.Count(r.Log(), "not delivered") > failures ||
			strings.Contains(r.Log(), "is dropped")
	})
	return delivered
}

// wantVerificationMail registers an email address, and requires a mail with a working link.
func (r eximServer) wantVerificationMail(t *testing.T, address string, failures int) harness.Mail {
	t.Helper()
	if !r.registerAndAwaitMail(t, address, failures) {
		t.Fatal("the mail was not delivered")
	}
	received := r.relay.Inbox()(t)[0]
	r.Do(t, fixture.VerifyRequest(received.Token(t))).Want(t, http.StatusOK)
	return received
}

func TestEximAcceptsSMTPAuthentication(t *testing.T) {
	t.Parallel()
	all := []string{"CRAM-MD5", "PLAIN", "LOGIN"}
	for name, row := range map[string]struct {
		offers, broken []string
		want           string
		failures       int
	}{
		"CRAM-MD5 on offer and broken": {all, all[:1], "PLAIN", 0},
		"only PLAIN":                   {all[1:2], nil, "PLAIN", 0},
		"only LOGIN":                   {all[2:], nil, "LOGIN", 0},
		"only CRAM-MD5":                {all[:1], nil, "CRAM-MD5", 0},
		"only LOGIN works":             {all, all[:2], "LOGIN", 1},
		"only CRAM-MD5 works":          {all, all[1:], "CRAM-MD5", 2},
	} {
		for way, location := range map[string]string{
			"plain": "smtp://%RELAY", "STARTTLS": "smtp://%RELAY?tls=on", "smtps": "smtps://%RELAY",
		} {
			t.Run(name+", "+way, func(t *testing.T) {
				server := newEximServer(t, harness.EximOptions{
					StartTLS: way == "STARTTLS", ImplicitTLS: way == "smtps",
					Offers: row.offers, Broken: row.broken, User: "me@example.com", Password: smtpPassword,
				}, strings.Replace(location, "%", url.UserPassword("me@example.com", smtpPassword).String()+"@", 1),
					nil)
				expect.Equal(t, "mechanism", server.wantVerificationMail(t, "", row.failures).Header.Get("X-Mechanism"),
					row.want)

				// The server remembers the authentication mechanism that worked.
				server.relay.Inbox().Await(t, server.SignUp(t).Email, "verify", 1)
				expect.Equal(t, "failed tries", strings.Count(server.Log(), "not delivered"), row.failures)
			})
		}
	}
}

func TestEximAcceptsOurGreeting(t *testing.T) {
	t.Parallel()
	for name, row := range map[string]struct{ issuer, from, query, want string }{
		"the issuer's host":      {"https://Auth.example.org:8443/sso", "login@example.com", "", "auth.example.org"},
		"the sender's domain":    {"", "login@example.com", "", "example.com"},
		"not an issuer's number": {"https://127.0.0.1", "login@bücher.example", "", "xn--bcher-kva.example"},
		"our address":            {"http://latchkey:8080", "login@localhost", "", "[127.0.0.1]"},
		"the operator's choice": {
			"https://auth.example.org", "login@example.com", "&helo=out.example.net", "out.example.net",
		},
	} {
		t.Run(name, func(t *testing.T) {
			server := newEximServer(t, harness.EximOptions{StartTLS: true, QualifiedHelo: true},
				"smtp://RELAY?tls=on"+row.query,
				harness.Env{"LATCHKEY_ISSUER": row.issuer, "LATCHKEY_MAIL_FROM": row.from})
			expect.Equal(t, "EHLO name", server.wantVerificationMail(t, "", 0).Header.Get("X-Helo"), row.want)
		})
	}
}

func TestEximAcceptsInternationalAddresses(t *testing.T) {
	t.Parallel()
	const plain, idn, encoded = "a@example.com", "a@bücher.example", "a@xn--bcher-kva.example"
	for name, row := range map[string]struct {
		offered                              bool
		from, to, wantFrom, wantTo, protocol string
	}{
		"recipient's domain":        {false, plain, idn, plain, encoded, "esmtp"},
		"sender's domain":           {false, idn, plain, encoded, plain, "esmtp"},
		"sharp s":                   {false, plain, "a@faß.example", plain, "a@xn--fa-hia.example", "esmtp"},
		"SMTPUTF8 only when needed": {true, idn, idn, encoded, encoded, "esmtp"},
		"recipient's local part": {
			true, plain, "jörg@bücher.example", plain, "jörg@xn--bcher-kva.example", "utf8esmtp",
		},
		"sender's local part": {true, "büro@example.com", plain, "büro@example.com", plain, "utf8esmtp"},
		"odd ASCII":           {false, plain, "o'b+%s/=@example.com", plain, "o'b+%s/=@example.com", "esmtp"},
	} {
		t.Run(name, func(t *testing.T) {
			server := newEximServer(t, harness.EximOptions{SMTPUTF8: row.offered}, "smtp://RELAY", harness.Env{
				"LATCHKEY_MAIL_FROM": row.from,
			})
			got := server.wantVerificationMail(t, row.to, 0)
			expect.Equal(t, "sender", []string{got.Header.Get("Return-Path"), got.Header.Get("From")},
				[]string{"<" + row.wantFrom + ">", "<" + row.wantFrom + ">"})
			expect.Equal(t, "recipient", []string{got.Header.Get("Envelope-To"), got.To},
				[]string{row.wantTo, row.wantTo})
			expect.Equal(t, "protocol", got.Header.Get("X-Protocol"), row.protocol)
			_, domain, _ := strings.Cut(row.wantFrom, "@")
			expect.Mentions(t, got.Header.Get("Message-Id"), "@"+domain+">")
		})
	}
}

func TestEximAcceptsAnyName(t *testing.T) {
	t.Parallel()
	for title, name := range map[string]string{
		"a comma":     "Acme, Inc.",
		"punctuation": `.R&D: 100%s; a=b_c?`,
		"accents":     "Müller, Söhne & Co.",
		"the longest": strings.Repeat("🔑", 60),
	} {
		t.Run(title, func(t *testing.T) {
			server := newEximServer(t, harness.EximOptions{}, "smtp://RELAY", harness.Env{
				"LATCHKEY_SITE_NAME": name, "LATCHKEY_MAIL_FROM": name + " <login@example.com>",
				"LATCHKEY_ISSUER": "https://auth.example.com/" + strings.Repeat(".x", 85),
			})
			got := server.wantVerificationMail(t, "", 0)
			from, err := mail.ParseAddress(got.Header.Get("From"))
			must.Succeed(t, err)
			expect.Equal(t, "sender", *from, mail.Address{Name: name, Address: "login@example.com"})
			expect.Mentions(t, got.Subject, " "+name)
			expect.Mentions(t, got.Body, name)
			for line := range strings.Lines(string(server.relay.Raw(t)[0])) {
				if len(line) > 100 || strings.ContainsFunc(line, func(r rune) bool { return r > unicode.MaxASCII }) {
					t.Errorf("a line is long, or has more than seven bits: %q", line)
				}
			}
		})
	}
}

func TestEximAcceptsAnyPassword(t *testing.T) {
	t.Parallel()
	const tail = "w0rd-of-the-relay"
	for written, password := range map[string]string{
		"a#": "a#", "a/": "a/", "a?": "a?", "a@": "a@", "0#": "0#", "a:[ ü+": "a:[ ü+", "%25%23%2F%3F%40": "%#/?@",
	} {
		t.Run(written, func(t *testing.T) {
			// The user name ends in a loopback IP address, because a parser that misreads the URL would dial it.
			options := harness.EximOptions{
				StartTLS: true, Offers: []string{"PLAIN"}, User: "me@127.0.0.1", Password: password + tail,
			}
			server := newEximServer(t, options, "smtp://me@127.0.0.1:"+written+tail+"@RELAY?tls=on", nil)
			server.wantVerificationMail(t, "", 0)
			expect.Omits(t, server.Log(), tail)
		})
	}
	t.Run("a stray percent sign", func(t *testing.T) {
		result := fixture.FailedServe(t, harness.SQLite(t), harness.Env{
			"LATCHKEY_SMTP_URL": "smtp://me:100%" + tail + "@127.0.0.1", "LATCHKEY_MAIL_FROM": "login@example.com",
		})
		expect.Omits(t, result.WantFailure(t, "LATCHKEY_SMTP_URL", "percent-encode").Stderr, "w0")
	})
}

func TestUndeliverableMailReportsTheReason(t *testing.T) {
	t.Parallel()
	strict := harness.EximOptions{QualifiedHelo: true}
	guarded := harness.EximOptions{StartTLS: true, Offers: []string{"PLAIN"}, User: "me", Password: "a%41-w0rd"}
	for name, row := range map[string]struct {
		options            harness.EximOptions
		location, from, to string
		says               []string
	}{
		"a % that reads as an escape": {
			guarded, "smtp://me:a%41-w0rd@RELAY?tls=on", "", "", []string{"535", "percent-encode"},
		},
		"a password before STARTTLS": {guarded, "smtp://me:a%2541-w0rd@RELAY", "", "", []string{"tls=on"}},
		"smtps on a STARTTLS port":   {guarded, "smtps://me:a%2541-w0rd@RELAY", "", "", []string{"write smtp://"}},
		"no STARTTLS":                {location: "smtp://RELAY?tls=on", says: []string{"tls=off"}},
		"a refused name": {
			strict, "smtp://RELAY?helo=bare", "", "", []string{"fully qualified", "helo=NAME"},
		},
		"a recipient needs SMTPUTF8": {
			location: "smtp://RELAY", to: "jörg@example.com", says: []string{"SMTPUTF8", "dropped"},
		},
		"the sender needs SMTPUTF8": {
			location: "smtp://RELAY", from: "büro@example.com",
			says: []string{"SMTPUTF8", "LATCHKEY_MAIL_FROM", "retried"},
		},
	} {
		t.Run(name, func(t *testing.T) {
			server := newEximServer(t, row.options, row.location, harness.Env{
				"LATCHKEY_MAIL_FROM": cmp.Or(row.from, "login@example.com"),
			})
			expect.Equal(t, "delivered", server.registerAndAwaitMail(t, row.to, 0), false)
			for _, text := range row.says {
				server.AwaitLog(t, text)
			}
			expect.Omits(t, server.Log(), "-w0rd")
		})
	}
}
