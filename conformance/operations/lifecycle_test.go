package operations_test

import (
	"bufio"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/latchkey/latchkey/conformance/expect"
	"github.com/latchkey/latchkey/conformance/fixture"
	"github.com/latchkey/latchkey/conformance/harness"
	"github.com/latchkey/latchkey/internal/testkit/must"
)

func TestAcknowledgedWritesSurviveACrash(t *testing.T) {
	harness.Each(t, func(t *testing.T, site *harness.Site) {
		server := site.Start(t)
		keys := fixture.KeyIDs(t, server)
		account := server.SignUp(t)
		spent, revoked := server.SignIn(t, account), server.SignIn(t, account)
		current := server.Rotate(t, spent.RefreshToken)
		server.Logout(t, revoked.AccessToken, "").Want(t, http.StatusOK)

		server.Kill(t)
		server = server.Restart(t)

		expect.SameSet(t, "keys", fixture.KeyIDs(t, server), keys...)
		server.Me(t, current.AccessToken).Want(t, http.StatusOK)
		expect.Unauthorized(t, server.Me(t, revoked.AccessToken))
		server.Rotate(t, current.RefreshToken)
		expect.Unauthorized(t, server.Refresh(t, spent.RefreshToken))
	})
}

func TestSIGTERMFinishesRequestsInFlight(t *testing.T) {
	harness.Each(t, func(t *testing.T, site *harness.Site) {
		server := site.Start(t)
		account := harness.NewAccount()
		body, err := json.Marshal(account)
		must.Succeed(t, err)
		address := strings.TrimPrefix(server.URL, "http://")
		conn, err := net.Dial("tcp", address)
		must.Succeed(t, err)
		defer conn.Close()
		must.Succeed(t, conn.SetDeadline(time.Now().Add(time.Minute)))
		reader := bufio.NewReader(conn)
		nextStatus := func() int {
			response, err := http.ReadResponse(reader, nil)
			must.Succeed(t, err)
			must.Succeed(t, response.Body.Close())
			return response.StatusCode
		}

		// The 100 Continue response proves that the handler is waiting for the body.
		_, err = fmt.Fprintf(
			conn, "POST /api/auth/register HTTP/1.1\r\nHost: %s\r\nExpect: 100-continue\r\nContent-Length: %d\r\n\r\n",
			address, len(body))
		must.Succeed(t, err)
		expect.Equal(t, "interim status", nextStatus(), http.StatusContinue)

		server.Signal(t, syscall.SIGTERM)
		harness.Eventually(t, "the server takes no new requests", func() bool {
			_, err := server.Try(harness.Request{Path: "/healthz"})
			return err != nil
		})
		_, err = conn.Write(body)
		must.Succeed(t, err)
		expect.Equal(t, "status", nextStatus(), http.StatusCreated)
		expect.Equal(t, "exit code", server.Wait(t), 0)
		expect.Equal(t, "users", site.SQL(t, "SELECT email FROM users"), []string{account.Email})
	})
}

func TestStalledConnectionIsClosed(t *testing.T) {
	server := harness.SQLite(t).Start(t)
	conn, err := net.Dial("tcp", strings.TrimPrefix(server.URL, "http://"))
	must.Succeed(t, err)
	defer conn.Close()
	_, err = fmt.Fprint(conn, "GET /healthz HTTP/1.1\r\n")
	must.Succeed(t, err)
	must.Succeed(t, conn.SetDeadline(time.Now().Add(2*time.Minute)))
	if _, err := io.ReadAll(conn); errors.Is(err, os.ErrDeadlineExceeded) {
		t.Error("the server waits for the rest of a header without limit")
	}
}

// During an outage, a 401 would make clients discard their tokens, and a 200 could accept a revoked token.
func TestDatabaseOutageNeitherAcceptsNorRejectsTokens(t *testing.T) {
	site := harness.Postgres(t)
	app := site.CreateClient(t, "app", fixture.AllGrants)
	unseen := site.CreateClient(t, "unseen", fixture.AllGrants)
	link := site.Link(t)
	server := site.Start(t)
	account := server.SignUp(t)
	first, third := server.SignIn(t, account), server.Grant(t, app.Password(account))

	link.Cut()
	server.Get(t, "/healthz").Want(t, http.StatusOK)
	harness.Eventually(t, "the server is not ready", func() bool {
		return server.Get(t, "/readyz").Status == http.StatusServiceUnavailable
	})
	failure := server.Get(t, "/api/status").WantError(t, http.StatusInternalServerError, "INTERNAL_ERROR")
	expect.Equal(t, "message", failure.Message, "Failed to check user status")
	wantRetry := func(response *harness.Response) {
		if response.Header.Get("Retry-After") == "" {
			t.Errorf("%s without Retry-After", response)
		}
		expect.Omits(t, string(response.Body), "127.0.0.1")
	}
	for _, response := range []*harness.Response{
		server.Register(t, harness.NewAccount()),
		server.Login(t, account.Email, account.Password),
		server.Refresh(t, first.RefreshToken),
		server.Me(t, first.AccessToken),
		server.Logout(t, first.AccessToken, first.RefreshToken),
	} {
		response.WantError(t, http.StatusServiceUnavailable, "SERVICE_UNAVAILABLE")
		wantRetry(response)
	}
	for _, request := range []harness.Request{
		app.Password(account), app.Refresh(third.RefreshToken), app.Revoke(third.RefreshToken),
		app.Introspect(third.AccessToken),
		{Path: "/oauth2/userinfo", Bearer: third.AccessToken},
	} {
		wantRetry(server.Do(t, request).Want(t, http.StatusServiceUnavailable))
	}
	harness.Eventually(t, "the cache of clients has run out", func() bool {
		return server.Do(t, unseen.Credentials()).Status != http.StatusOK
	})
	wantRetry(server.Do(t, unseen.Credentials()).Want(t, http.StatusServiceUnavailable))

	link.Restore()
	harness.Eventually(t, "the server has recovered", func() bool {
		return server.Me(t, first.AccessToken).Status == http.StatusOK &&
			server.Userinfo(t, third.AccessToken).Status == http.StatusOK
	})
	server.Get(t, "/readyz").Want(t, http.StatusOK)
	server.Rotate(t, first.RefreshToken)
	server.Grant(t, app.Refresh(third.RefreshToken))
}
