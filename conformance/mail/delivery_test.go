package mail_test

import (
	"cmp"
	"net/http"
	"net/url"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/latchkey/latchkey/conformance/expect"
	"github.com/latchkey/latchkey/conformance/fixture"
	"github.com/latchkey/latchkey/conformance/harness"
	"github.com/latchkey/latchkey/internal/testkit/must"
)

const smtpPassword = "p@ss:/w0rd-of-the-relay"

func smtpEnv(scheme string, relay *harness.SMTP, user *url.Userinfo, query string) harness.Env {
	location := url.URL{Scheme: scheme, User: user, Host: relay.Addr, RawQuery: query}
	return harness.Env{
		"LATCHKEY_SMTP_URL": location.String(), "LATCHKEY_MAIL_FROM": "Café <login@example.com>",
		"SSL_CERT_FILE": relay.CAFile,
	}
}

func TestMailGoesOverSMTP(t *testing.T) {
	t.Parallel()
	for name, transport := range map[string]struct {
		scheme, query string
		options       harness.SMTPOptions
	}{
		"plain":    {"smtp", "", harness.SMTPOptions{}},
		"AUTH":     {"smtp", "", harness.SMTPOptions{User: "me@example.com", Password: smtpPassword}},
		"STARTTLS": {"smtp", "tls=on", harness.SMTPOptions{StartTLS: true, User: "me", Password: smtpPassword}},
		"smtps":    {"smtps", "", harness.SMTPOptions{ImplicitTLS: true, User: "me", Password: smtpPassword}},
	} {
		t.Run(name, func(t *testing.T) {
			site, relay := harness.SQLite(t), harness.StartSMTP(t, transport.options)
			var user *url.Userinfo
			if transport.options.User != "" {
				user = url.UserPassword(transport.options.User, transport.options.Password)
			}
			server := site.Start(t, smtpEnv(transport.scheme, relay, user, transport.query), harness.Env{
				"LATCHKEY_SITE_NAME": "Café 100%",
			})
			account := server.SignUp(t)
			harness.Eventually(t, "the mail is tried", func() bool {
				return site.Count(t, "outbox") == 0 || strings.Contains(server.Log(), "not delivered")
			})
			mails := relay.Inbox().Matching(t, account.Email, "Café 100%")
			if len(mails) != 1 {
				t.Fatalf("got %d mails, want 1", len(mails))
			}
			expect.Mentions(t, mails[0].Header.Get("From"), "<login@example.com>")
			server.Do(t, fixture.VerifyRequest(mails[0].Token(t))).Want(t, http.StatusOK)
			expect.Equal(t, "files", site.MailFiles(t), nil)
		})
	}
}

func TestMailWaitsWhenTLSOrAuthenticationFails(t *testing.T) {
	t.Parallel()
	for name, transport := range map[string]struct {
		scheme, query string
		options       harness.SMTPOptions
	}{
		"no STARTTLS on offer":        {"smtp", "tls=on", harness.SMTPOptions{}},
		"STARTTLS, unknown authority": {"smtp", "tls=on", harness.SMTPOptions{StartTLS: true}},
		"smtps, unknown authority":    {"smtps", "", harness.SMTPOptions{ImplicitTLS: true}},
		"wrong password":              {"smtp", "", harness.SMTPOptions{Password: "another"}},
	} {
		t.Run(name, func(t *testing.T) {
			transport.options.User, transport.options.Password = "me", cmp.Or(transport.options.Password, smtpPassword)
			site, relay := harness.SQLite(t), harness.StartSMTP(t, transport.options)
			server := site.Start(t, smtpEnv(transport.scheme, relay, url.UserPassword("me", smtpPassword),
				transport.query),
				harness.Env{"SSL_CERT_FILE": ""})
			server.SignUp(t)
			harness.Eventually(t, "the failure is logged", func() bool {
				return strings.Contains(server.Log(), "not delivered")
			})
			expect.Equal(t, "mails begun", relay.Calls(), 0)
			expect.Equal(t, "queued", site.Count(t, "outbox"), 1)
			expect.Omits(t, server.Log(), "w0rd-of-the-relay")
		})
	}
}

func TestMailIsRetriedAfterSMTPFailures(t *testing.T) {
	harness.Each(t, func(t *testing.T, site *harness.Site) {
		relay := harness.StartSMTP(t, harness.SMTPOptions{})
		server, inbox := site.Start(t, smtpEnv("smtp", relay, nil, "")), relay.Inbox()
		for _, mood := range []harness.SMTPMode{harness.HangingUp, harness.Deferring, harness.Stalling} {
			relay.SetMode(mood)
			calls, account := relay.Calls(), server.SignUp(t)
			harness.Eventually(t, "the mail is tried", func() bool { return relay.Calls() > calls })
			server.Do(t, fixture.ForgotRequest(account.Email)).Want(t, http.StatusOK)
			expect.Equal(t, "queued", site.Count(t, "outbox"), 2)
			// Both requests got their responses while the first delivery attempt still hung.
			if mood == harness.Stalling {
				expect.Omits(t, server.Log(), "not delivered")
			}
			queued := strings.Join(site.SQL(t, "SELECT * FROM outbox"), "\n")

			server.Stop(t)
			// A clean stop releases the lease on the mail, so the next start need not wait for the lease to expire.
			held := site.SQL(t, "SELECT id FROM outbox WHERE due_at > $1", time.Now().Add(15*time.Second).UnixMicro())
			expect.Equal(t, "mails still held", len(held), 0)
			relay.SetMode(harness.Accepting)
			server = server.Restart(t)
			site.AwaitEmptyQueue(t)
			expect.Equal(t, "mails", len(inbox.Matching(t, account.Email, "")), 2)
			token := inbox.Await(t, account.Email, "reset", 1).Token(t)
			expect.Omits(t, queued, token)
			expect.Omits(t, queued, account.Email)
			server.Do(t, fixture.ResetRequest(token, harness.NewSecret())).Want(t, http.StatusOK)
			site.AwaitEmptyQueue(t) // This waits for the notice of the new password.
		}

		// A crash cannot release the lease, so the mail is sent after the lease expires.
		relay.SetMode(harness.Stalling)
		calls, account := relay.Calls(), server.SignUp(t)
		harness.Eventually(t, "the mail is tried", func() bool { return relay.Calls() > calls })
		server.Kill(t)
		relay.SetMode(harness.Accepting)
		site.SQL(t, "UPDATE outbox SET due_at = due_at - $1", time.Minute.Microseconds())
		server = server.Restart(t)
		inbox.Await(t, account.Email, "verify", 1)

		account = harness.NewAccount()
		account.Email = harness.NoSuchMailbox + "@example.com"
		server.Register(t, account).Want(t, http.StatusCreated)
		site.AwaitEmptyQueue(t)
		server.Stop(t) // Stopping the server completes its log.
		server.AwaitLog(t, "mailbox does not exist")
	})
}

func TestReplicasSendEachMailOnce(t *testing.T) {
	harness.Each(t, func(t *testing.T, site *harness.Site) {
		relay := harness.StartSMTP(t, harness.SMTPOptions{})
		servers := site.StartTogether(t, 2, smtpEnv("smtp", relay, nil, ""))
		const count = 40
		account := servers[0].SignUp(t)
		responses := harness.Together(t, servers, count, func(int) harness.Request {
			return fixture.ForgotRequest(account.Email)
		})
		expect.Statuses(t, responses, map[int]int{http.StatusOK: count})
		site.AwaitEmptyQueue(t)
		mails, tokens := relay.Inbox().Matching(t, account.Email, "reset"), map[string]bool{}
		for _, mail := range mails {
			tokens[mail.Token(t)] = true
		}
		expect.Equal(t, "mails and different links", []int{len(mails), len(tokens)}, []int{count, count})
	})
}

func TestMailIsAPrivateFileWithoutSMTP(t *testing.T) {
	site := harness.SQLite(t)
	server, account := site.Start(t), harness.NewAccount()
	account.Name = "Visit evil.example"
	server.Register(t, account).Want(t, http.StatusCreated)
	mail := site.Inbox().Await(t, account.Email, "verify", 1)
	expect.Omits(t, mail.Subject+mail.Body, "evil.example")
	file, err := os.Stat(site.MailFiles(t)[0])
	must.Succeed(t, err)
	raw, err := os.ReadFile(site.MailFiles(t)[0])
	must.Succeed(t, err)
	// The link is not encoded, so it can be copied from the file.
	expect.Mentions(t, string(raw), mail.Link(t).String())
	expect.Equal(t, "mode", file.Mode().Perm(), 0o600)

	// The request's host never appears in a link.
	request := fixture.ForgotRequest(account.Email)
	request.Header = headers{"Host": "evil.example", "X-Forwarded-Host": "evil.example"}
	server.Do(t, request).Want(t, http.StatusOK)
	expect.Mentions(t, site.Inbox().Await(t, account.Email, "reset", 1).Body, server.Issuer+"/reset-password?")
}
