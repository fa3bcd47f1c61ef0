package sessions_test

import (
	"net/http"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/latchkey/latchkey/conformance/expect"
	"github.com/latchkey/latchkey/conformance/fixture"
	"github.com/latchkey/latchkey/conformance/harness"
)

type operatorSession struct {
	ID        string    `json:"id"`
	ClientID  string    `json:"client_id"`
	ExpiresAt time.Time `json:"expires_at"`
}

func TestEditingAndSessionCommands(t *testing.T) {
	harness.Each(t, func(t *testing.T, site *harness.Site) {
		o := fixture.NewOpenID(t, site)
		fails := func(t *testing.T, line, mention string) {
			t.Helper()
			site.Exec(t, harness.Command{Args: strings.Fields(line)}).WantFailure(t, mention)
		}

		t.Run("client edit changes only what is named", func(t *testing.T) {
			want := harness.Printed[object](t, site.Run(t, "client", "edit", "guest", "--json"))
			fails(t, "client edit guest --trusted --redirect-uri http://app.test/cb", "https")
			fails(t, "client edit guest --redirect-uri=", "needs a redirect URI")
			fails(t, "client edit nobody --trusted", "no client")
			got := harness.Printed[object](t,
				site.Run(t, "client", "edit", "guest", "--json", "--name", "Guest", "--scope", "openid,email",
					"--audience", ""))
			want["name"], want["scopes"], want["audiences"], want["updated_at"] = "Guest", []any{"openid", "email"},
				[]any{}, got["updated_at"]
			expect.Equal(t, "client", got, want)
			harness.Eventually(t, "the server sees the edit", func() bool {
				return o.Do(t, o.Guest.Password(o.Admin.Account, "scope", "phone")).Status == http.StatusBadRequest
			})
			o.Grant(t, o.Guest.Password(o.Admin.Account, "scope", "email"))
		})

		t.Run("user edit", func(t *testing.T) {
			user := o.NewPerson(t)
			edit := func(flags ...string) []any {
				got := harness.Printed[harness.User](t,
					site.Run(t, append([]string{"user", "edit", "--json", user.ID()}, flags...)...))
				return []any{got.Name, got.Email, got.EmailVerified}
			}
			expect.Equal(t, "verified", edit("--verified"), []any{user.Name, user.Email, true})
			fails(t, "user edit "+user.ID()+" --name Lost --email "+o.Admin.Email, "already")
			fails(t, "user edit "+user.ID()+" --email nonsense", "email")
			expect.Equal(t, "a new email", edit("--email", "new@example.com"), []any{
				user.Name, "new@example.com", false,
			})
			expect.Equal(t, "both", edit("--email", "next@example.com", "--verified", "--name", "Zoë"), []any{
				"Zoë", "next@example.com", true,
			})
			o.Login(t, "next@example.com", user.Password).Want(t, http.StatusOK)
		})

		t.Run("user sessions and end-sessions", func(t *testing.T) {
			user, visitor := o.NewSignedInUser(t)
			tokens := o.Obtain(t, visitor, o.App)
			sid := harness.ParseJWT(t, tokens.AccessToken).SessionID
			var clients []string
			for _, session := range harness.Printed[[]operatorSession](t,
				site.Run(t, "user", "sessions", "--json", user.Username)) {
				clients = append(clients, session.ClientID)
			}
			expect.SameSet(t, "clients", clients, "app", "latchkey-browser", "latchkey-standard")
			expect.Mentions(t, site.Run(t, "user", "sessions", user.Email).Stdout, sid)

			fails(t, "user end-sessions "+o.Admin.Email+" --session="+sid, "not found")
			fails(t, "user end-sessions "+user.Email+" --session=", "--session") // An unset shell variable gives this.
			site.Run(t, "user", "end-sessions", user.Email, "--session="+sid)
			o.WantEnded(t, o.App, tokens)
			expect.Equal(t, "signed in", o.SignedIn(t, visitor), true)
			expect.Mentions(t, site.Run(t, "user", "end-sessions", user.Email).Stdout, "ended: 2")
			expect.Equal(t, "signed in", o.SignedIn(t, visitor), false)
			o.Me(t, o.Admin.AccessToken).Want(t, http.StatusOK)
		})

		t.Run("audit list filters and pages", func(t *testing.T) {
			user, visitor := o.NewSignedInUser(t)
			o.Obtain(t, visitor, o.App)
			o.Do(t, o.App.Password(user.Mistyped()))
			list := func(flags ...string) (actions []string, more string) {
				result := site.Run(
					t, append([]string{"audit", "list", "--json", "--user", user.ID(), "--client", "app"}, flags...)...)
				for _, event := range harness.Printed[[]struct{ Action string }](t, result) {
					actions = append(actions, event.Action)
				}
				return actions, regexp.MustCompile(`\d+`).FindString(result.Stderr)
			}
			newest, before := list("--limit", "1")
			rest, more := list("--before", before)
			expect.Equal(t, "pages", []any{newest, rest, more}, []any{
				[]string{"login.failed"}, []string{"session.granted"}, "",
			})
			only, _ := list("--action", "session.granted")
			expect.Equal(t, "by action", only, rest)
			expect.Mentions(t, site.Run(t, "audit", "list").Stdout, "login.failed")
		})
	})
}
