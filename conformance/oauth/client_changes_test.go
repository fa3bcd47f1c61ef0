package oauth_test

import (
	"context"
	"database/sql"
	"fmt"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"slices"
	"strings"
	"testing"

	"golang.org/x/oauth2"

	"github.com/latchkey/latchkey/conformance/expect"
	"github.com/latchkey/latchkey/conformance/fixture"
	"github.com/latchkey/latchkey/conformance/harness"
	"github.com/latchkey/latchkey/internal/testkit/must"
)

func TestRefreshNarrowsToTheClientsCurrentScopesAndAudiences(t *testing.T) {
	site := harness.SQLite(t)
	bare := site.CreateClient(t, "bare", fixture.OfflineFlags+"--trusted")
	o := fixture.NewOpenID(t, site)
	_, visitor := o.NewSignedInUser(t)
	held, heldByBare := o.Obtain(t, visitor, o.App, "scope", "openid email phone"), o.Obtain(t, visitor, bare)
	refresh := func(client harness.Client, tokens *harness.Tokens, scope string, audience []string, pairs ...string) {
		t.Helper()
		*tokens = o.Grant(t, client.Refresh(tokens.RefreshToken, pairs...))
		claims := harness.ParseJWT(t, tokens.AccessToken)
		expect.Equal(t, "scope", []string{tokens.Scope, claims.Scope}, []string{scope, scope})
		expect.SameSet(t, "aud", claims.Audience, audience...)
		expect.Equal(t, "email", claims.Email != "", strings.Contains(scope, "email"))
	}

	site.Run(t, "client", "edit", "app", "--scope", "openid,phone", "--audience", fixture.OrdersAPI)
	refresh(o.App, &held, "openid phone", []string{fixture.OrdersAPI})
	refresh(o.App, &held, "openid", []string{fixture.OrdersAPI}, "scope", "openid email")
	refresh(o.App, &held, "", []string{"app"}, "scope", "email", "resource", fixture.BillingAPI)
	expect.Equal(t, "introspected scope", o.Introspect(t, o.App, held.RefreshToken).Scope, "openid phone")
	o.Do(t, o.App.Refresh(held.RefreshToken, "scope", "roles")).
		WantOAuthError(t, http.StatusBadRequest, "invalid_scope")

	site.Run(t, "client", "edit", "bare", "--audience", fixture.OrdersAPI)
	refresh(bare, &heldByBare, "openid", []string{"bare"}) // The user never consented to the new audience.
	o.Do(t, harness.Request{Path: "/forward-auth", Bearer: heldByBare.AccessToken}).Want(t, http.StatusUnauthorized)
	o.Userinfo(t, heldByBare.AccessToken).Want(t, http.StatusOK)
}

func TestOnlyAnOfflineClientPromisesOfflineAccess(t *testing.T) {
	site := harness.SQLite(t)
	client := site.CreateClient(t, "notes", fixture.OfflineFlags)
	o := fixture.NewOpenID(t, site)
	_, visitor := o.NewSignedInUser(t)
	for _, offline := range []bool{false, true} { // The consent from the first round does not cover offline access.
		if offline {
			site.Run(t, "client", "edit", "notes", "--offline")
		}
		flow := fixture.NewCodeFlow(client, "scope", "openid offline_access")
		question := visitor.Open(t, flow.Path())
		expect.Equal(t, "promised", strings.Contains(question.Words(t), "Keep its access"), offline)
		flow.Code(t, question.Submit(t, "decision", "allow"))
		expect.Equal(
			t, "listed", strings.Contains(visitor.Open(t, "/account/apps").Words(t), "Keep its access"), offline)
	}
}

func TestConsentPageShowsTheFirstPartyAudience(t *testing.T) {
	site := harness.SQLite(t)
	untyped := site.CreateClient(t, "untyped", fixture.OfflineFlags)
	o := fixture.NewOpenID(t, site)
	o.AwaitLog(t, "client edit ID --audience")
	_, visitor := o.NewSignedInUser(t)
	wantFirstParty := func(client harness.Client, want bool) {
		t.Helper()
		flow := fixture.NewCodeFlow(client)
		question := visitor.Open(t, flow.Path())
		tokens := o.Grant(t, flow.Redeem(flow.Code(t, question.Submit(t, "decision", "allow"))))
		expect.Equal(t, "shown, and passes", []bool{
			strings.Contains(question.Words(t), "Act for you"),
			o.Do(t, harness.Request{Path: "/forward-auth", Bearer: tokens.AccessToken}).Status == http.StatusOK,
		}, []bool{want, want})
	}
	wantFirstParty(untyped, true)
	wantFirstParty(site.CreateClient(t, "typed", "--type web --redirect-uri "+fixture.AppCallback), false)
	wantFirstParty(
		site.CreateClient(t, "given", "--type web --redirect-uri "+fixture.AppCallback+" --audience "+o.Issuer), true)
}

func TestNativeAndCLIClientsAlwaysAskForConsent(t *testing.T) {
	o := fixture.NewOpenID(t, harness.SQLite(t))
	_, visitor := o.NewSignedInUser(t)
	const loopback = "http://127.0.0.1/callback" // Nothing connects to this URL.
	for i, c := range []struct {
		flags string
		asks  bool
	}{
		{"--type native", true}, {"--type cli", true}, {"--type spa", false},
		{"--public " + fixture.OfflineFlags, false},
	} {
		client := o.Site.CreateClient(t, fmt.Sprint("client-", i), c.flags+" --redirect-uri "+loopback)
		flow := fixture.NewCodeFlow(client, "redirect_uri", loopback)
		flow.Code(t, visitor.Open(t, flow.Path()).Submit(t, "decision", "allow"))
		expect.Equal(t, c.flags+" asks again", visitor.Open(t, flow.Path()).Away == nil, c.asks)
	}
	flow := fixture.NewCodeFlow(o.Site.CreateClient(t, "own", "--type cli --trusted"), "redirect_uri", loopback)
	flow.Code(t, visitor.Open(t, flow.Path()))
}

func TestNewBackchannelURIGetsLogoutsOfEarlierSessions(t *testing.T) {
	site, received := harness.SQLite(t), make(chan string, 4)
	receiver := httptest.NewServer(http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) {
		received <- r.PostFormValue("logout_token")
	}))
	t.Cleanup(receiver.Close)
	wiki := site.CreateClient(t, "wiki",
		"--trusted --grant authorization_code --scope openid --redirect-uri "+fixture.AppCallback)
	o := fixture.NewOpenID(t, site, harness.Env{"LATCHKEY_ACCESS_TTL": "2s", "LATCHKEY_CLEANUP_INTERVAL": "1s"})
	_, visitor := o.NewSignedInUser(t)
	tokens := o.Obtain(t, visitor, wiki)
	harness.AwaitExpiry(t, tokens.AccessToken)
	site.Run(t, "client", "edit", "wiki", "--backchannel-logout-uri", receiver.URL)
	visitor.Open(t, "/logout").Submit(t)
	site.AwaitEmptyQueue(t)
	if len(received) != 1 {
		t.Fatalf("%d logout tokens, want 1", len(received))
	}
	expect.Equal(t, "sid", harness.ParseJWT(t, <-received).SessionID, harness.ParseJWT(t, tokens.IDToken).SessionID)
}

func TestADeletedClientLeavesNoConsent(t *testing.T) {
	harness.Each(t, func(t *testing.T, site *harness.Site) {
		o := fixture.NewOpenID(t, site, harness.Env{"LATCHKEY_CLEANUP_INTERVAL": "1s"})
		_, visitor := o.NewSignedInUser(t)
		for _, id := range []string{"earlier", "kept"} {
			flow := fixture.NewCodeFlow(site.CreateClient(t, id, fixture.OfflineFlags))
			flow.Code(t, visitor.Open(t, flow.Path()).Submit(t, "decision", "allow"))
		}
		o.Consent(t, visitor)
		left := func() []string { return site.SQL(t, "SELECT client_id FROM consents ORDER BY 1") }
		site.Run(t, "client", "delete", "guest")
		expect.Equal(t, "consents", left(), []string{"earlier", "kept"})
		site.SQL(t, "UPDATE clients SET deleted_at = 1 WHERE id = 'earlier'") // Schema 5 deleted a client like this.
		harness.Eventually(t, "clean-up has removed the rest", func() bool {
			return slices.Equal(left(), []string{"kept"})
		})
	})
}

func TestAStockDeviceClientIsNotSlowedDown(t *testing.T) {
	site := harness.SQLite(t)
	tool := site.CreateClient(t, "tool", "--public "+fixture.CodeFlags)
	o := fixture.NewOpenID(t, site)
	_, visitor := o.NewSignedInUser(t)
	config := oauth2.Config{
		ClientID: tool.ID, Endpoint: oauth2.Endpoint{
			DeviceAuthURL: o.URL + "/oauth2/device", TokenURL: o.URL + "/oauth2/token",
		},
	}
	var responses []string
	var codes *oauth2.DeviceAuthResponse
	ctx := context.WithValue(t.Context(), oauth2.HTTPClient,
		&http.Client{Transport: roundTripper(func(r *http.Request) (*http.Response, error) {
			// These are the device request, and one poll in each style of client authentication.
			if len(responses) == 3 {
				fixture.DeviceCodes{Complete: codes.VerificationURIComplete}.Decide(t, visitor, "allow")
			}
			response, err := o.HTTP.Transport.RoundTrip(r)
			must.Succeed(t, err)
			dump, err := httputil.DumpResponse(response, true)
			responses = append(responses, string(dump))
			return response, err
		})})
	codes, err := config.DeviceAuth(ctx)
	must.Succeed(t, err)
	_, err = config.DeviceAccessToken(ctx, codes)
	must.Succeed(t, err)
	expect.Omits(t, strings.Join(responses, ""), "slow_down")

	hasty := o.StartDevice(t, tool)
	inHeader := harness.Request{
		Path: "/oauth2/token", Form: hasty.Poll(tool).Form,
	}.With("Authorization", "Basic dG9vbDo=")
	for i, want := range []string{
		"authorization_pending", "authorization_pending", "slow_down", "slow_down", "slow_down",
	} {
		o.Do(t, []harness.Request{inHeader, hasty.Poll(tool)}[i%2]).WantOAuthError(t, http.StatusBadRequest, want)
	}
}

type roundTripper func(*http.Request) (*http.Response, error)

func (f roundTripper) RoundTrip(r *http.Request) (*http.Response, error) { return f(r) }

func TestAReplayWaitsForItsUsersLock(t *testing.T) {
	site := harness.Postgres(t)
	server := site.Start(t)
	user := server.NewPerson(t)
	server.Rotate(t, user.RefreshToken)
	db, err := sql.Open("pgx", site.DB.URL)
	must.Succeed(t, err)
	defer db.Close()
	change, err := db.BeginTx(t.Context(), nil)
	must.Succeed(t, err)
	_, err = change.ExecContext(t.Context(), "SELECT 1 FROM users FOR UPDATE")
	must.Succeed(t, err)

	answered := make(chan *harness.Response, 1)
	go func() {
		response, _ := server.Try(harness.RefreshRequest(user.RefreshToken))
		answered <- response
	}()
	harness.Eventually(t, "the replay waits or is answered", func() bool {
		return len(answered) > 0 ||
			len(site.SQL(t,
				"SELECT 1 FROM pg_stat_activity WHERE datname = current_database() AND wait_event_type = 'Lock'")) > 0
	})
	// While the replay waits for the user's row, it holds no lock on a session.
	_, err = change.ExecContext(t.Context(), "SELECT 1 FROM sessions FOR UPDATE NOWAIT")
	must.Succeed(t, err)
	expect.Equal(t, "sessions", site.Count(t, "sessions"), 1)
	must.Succeed(t, change.Commit())
	expect.Unauthorized(t, <-answered)
	expect.Equal(t, "sessions", site.Count(t, "sessions"), 0)
}
