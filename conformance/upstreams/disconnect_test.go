package upstreams_test

import (
	"bufio"
	"fmt"
	"net"
	"net/http"
	"strings"
	"testing"

	"github.com/latchkey/latchkey/conformance/expect"
	"github.com/latchkey/latchkey/conformance/harness"
	"github.com/latchkey/latchkey/conformance/standin"
	"github.com/latchkey/latchkey/internal/testkit/must"
)

// A client that closes only its sending side cancels the request's context, and can still read the response.
func TestDisconnectingDoesNotSkipARecheck(t *testing.T) {
	s := newProviderFixture(t, harness.SQLite(t), "--trust-email", "--map-role", "ops=admin")
	account := harness.NewAccount()
	s.Admin.Call(t, "POST /api/admin/users", object{
		"email": account.Email, "password": account.Password, "email_verified": true,
	}).Want(t, http.StatusCreated)
	s.logIn(t, personWithEmail(account.Email, "ops"))
	tokens := s.SignIn(t, account)
	release := make(chan struct{})
	defer close(release)
	s.Change(func(quirks *standin.Quirks) {
		quirks.Intercept = func(http.ResponseWriter, *http.Request) bool { <-release; return false }
	})

	conn, err := new(net.Dialer).DialContext(t.Context(), "tcp", strings.TrimPrefix(s.URL, "http://"))
	must.Succeed(t, err)
	defer conn.Close()
	body := fmt.Sprintf(`{"refresh_token":%q}`, tokens.RefreshToken)
	_, err = fmt.Fprintf(conn, "POST /api/auth/refresh HTTP/1.1\r\nHost: localhost\r\n"+
		"Content-Type: application/json\r\nContent-Length: %d\r\n\r\n%s", len(body), body)
	must.Succeed(t, err)
	must.Succeed(t, conn.(*net.TCPConn).CloseWrite())
	response, err := http.ReadResponse(bufio.NewReader(conn), nil)
	must.Succeed(t, err)
	defer response.Body.Close()
	expect.Equal(t, "status", response.StatusCode, http.StatusServiceUnavailable)
}
