package conformance_test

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

	"github.com/latchkey/latchkey/conformance/harness"
	"github.com/latchkey/latchkey/internal/testkit/must"
)

const offlineFlags = "--grant authorization_code,refresh_token --scope openid,offline_access --redirect-uri " + appCallback + " "

func TestSessionsGoOnWithWhatTheirClientStillHas(t *testing.T) {
	site := harness.SQLite(t)
	bare := site.CreateClient(t, "bare", offlineFlags+"--trusted")
	o := newOpenID(t, site)
	_, visitor := o.arrive(t)
	held, heldByBare := o.obtain(t, visitor, o.app, "scope", "openid email phone"), o.obtain(t, visitor, bare)
	refresh := func(client harness.Client, tokens *harness.Tokens, scope string, audience []string, pairs ...string) {
		t.Helper()
		*tokens = o.Grant(t, client.Refresh(tokens.RefreshToken, pairs...))
		claims := harness.ParseJWT(t, tokens.AccessToken)
		equal(t, "scope", []string{tokens.Scope, claims.Scope}, []string{scope, scope})
		sameSet(t, "aud", claims.Audience, audience...)
		equal(t, "email", claims.Email != "", strings.Contains(scope, "email"))
	}

	site.Run(t, "client", "edit", "app", "--scope", "openid,phone", "--audience", ordersAPI)
	refresh(o.app, &held, "openid phone", []string{ordersAPI})
	refresh(o.app, &held, "openid", []string{ordersAPI}, "scope", "openid email")
	refresh(o.app, &held, "", []string{"app"}, "scope", "email", "resource", billingAPI)
	equal(t, "introspected scope", o.Introspect(t, o.app, held.RefreshToken).Scope, "openid phone")
	o.Do(t, o.app.Refresh(held.RefreshToken, "scope", "roles")).WantOAuthError(t, http.StatusBadRequest, "invalid_scope")

	site.Run(t, "client", "edit", "bare", "--audience", ordersAPI)
	refresh(bare, &heldByBare, "openid", []string{"bare"}) // the user never agreed to the new one
	o.Do(t, harness.Request{Path: "/forward-auth", Bearer: heldByBare.AccessToken}).Want(t, http.StatusUnauthorized)
	o.Userinfo(t, heldByBare.AccessToken).Want(t, http.StatusOK)
}

func TestOnlyAnOfflineClientPromisesOfflineAccess(t *testing.T) {
	site := harness.SQLite(t)
	client := site.CreateClient(t, "notes", offlineFlags)
	o := newOpenID(t, site)
	_, visitor := o.arrive(t)
	for _, offline := range []bool{false, true} { // and what was allowed before does not cover it
		if offline {
			site.Run(t, "client", "edit", "notes", "--offline")
		}
		flow := newCodeFlow(client, "scope", "openid offline_access")
		question := visitor.Open(t, flow.path())
		equal(t, "promised", strings.Contains(question.Words(t), "Keep its access"), offline)
		flow.code(t, question.Submit(t, "decision", "allow"))
		equal(t, "listed", strings.Contains(visitor.Open(t, "/account/apps").Words(t), "Keep its access"), offline)
	}
}

func TestTheFirstPartyAudienceIsGivenOrShown(t *testing.T) {
	site := harness.SQLite(t)
	untyped := site.CreateClient(t, "untyped", offlineFlags)
	o := newOpenID(t, site)
	mentions(t, o.Log(), "client edit ID --audience")
	_, visitor := o.arrive(t)
	wantFirstParty := func(client harness.Client, want bool) {
		t.Helper()
		flow := newCodeFlow(client)
		question := visitor.Open(t, flow.path())
		tokens := o.Grant(t, flow.redeem(flow.code(t, question.Submit(t, "decision", "allow"))))
		equal(t, "shown, and passes", []bool{
			strings.Contains(question.Words(t), "Act for you"),
			o.Do(t, harness.Request{Path: "/forward-auth", Bearer: tokens.AccessToken}).Status == http.StatusOK,
		}, []bool{want, want})
	}
	wantFirstParty(untyped, true)
	wantFirstParty(site.CreateClient(t, "typed", "--type web --redirect-uri "+appCallback), false)
	wantFirstParty(site.CreateClient(t, "given", "--type web --redirect-uri "+appCallback+" --audience "+o.Issuer), true)
}

func TestAppsThatAnyProgramCanPoseAsAlwaysAsk(t *testing.T) {
	o := newOpenID(t, harness.SQLite(t))
	_, visitor := o.arrive(t)
	const loopback = "http://127.0.0.1/callback" // nothing connects to it
	for i, c := range []struct {
		flags string
		asks  bool
	}{{"--type native", true}, {"--type cli", true}, {"--type spa", false}, {"--public " + offlineFlags, false}} {
		client := o.site.CreateClient(t, fmt.Sprint("client-", i), c.flags+" --redirect-uri "+loopback)
		flow := newCodeFlow(client, "redirect_uri", loopback)
		flow.code(t, visitor.Open(t, flow.path()).Submit(t, "decision", "allow"))
		equal(t, c.flags+" asks again", visitor.Open(t, flow.path()).Away == nil, c.asks)
	}
	flow := newCodeFlow(o.site.CreateClient(t, "own", "--type cli --trusted"), "redirect_uri", loopback)
	flow.code(t, visitor.Open(t, flow.path()))
}

func TestALateBackchannelURIHearsOfEarlierSessions(t *testing.T) {
	site, received := harness.SQLite(t), make(chan string, 4)
	receiver := httptest.NewServer(http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) { received <- r.PostFormValue("logout_token") }))
	t.Cleanup(receiver.Close)
	wiki := site.CreateClient(t, "wiki", "--trusted --grant authorization_code --scope openid --redirect-uri "+appCallback)
	o := newOpenID(t, site, harness.Env{"LATCHKEY_ACCESS_TTL": "2s", "LATCHKEY_CLEANUP_INTERVAL": "1s"})
	_, visitor := o.arrive(t)
	tokens := o.obtain(t, visitor, wiki)
	harness.AwaitExpiry(t, tokens.AccessToken)
	site.Run(t, "client", "edit", "wiki", "--backchannel-logout-uri", receiver.URL)
	visitor.Open(t, "/logout").Submit(t)
	site.AwaitEmptyQueue(t)
	if len(received) != 1 {
		t.Fatalf("%d logout tokens, want 1", len(received))
	}
	equal(t, "sid", harness.ParseJWT(t, <-received).SessionID, harness.ParseJWT(t, tokens.IDToken).SessionID)
}

func TestADeletedClientLeavesNoConsent(t *testing.T) {
	harness.Each(t, func(t *testing.T, site *harness.Site) {
		o := newOpenID(t, site, harness.Env{"LATCHKEY_CLEANUP_INTERVAL": "1s"})
		_, visitor := o.arrive(t)
		for _, id := range []string{"earlier", "kept"} {
			flow := newCodeFlow(site.CreateClient(t, id, offlineFlags))
			flow.code(t, visitor.Open(t, flow.path()).Submit(t, "decision", "allow"))
		}
		o.consent(t, visitor)
		left := func() []string { return site.SQL(t, "SELECT client_id FROM consents ORDER BY 1") }
		site.Run(t, "client", "delete", "guest")
		equal(t, "consents", left(), []string{"earlier", "kept"})
		site.SQL(t, "UPDATE clients SET deleted_at = 1 WHERE id = 'earlier'") // as schema 5 deleted it
		harness.Eventually(t, "clean-up has removed the rest", func() bool { return slices.Equal(left(), []string{"kept"}) })
	})
}

func TestAStockDeviceClientIsNotSlowedDown(t *testing.T) {
	site := harness.SQLite(t)
	tool := site.CreateClient(t, "tool", "--public "+codeFlags)
	o := newOpenID(t, site)
	_, visitor := o.arrive(t)
	config := oauth2.Config{ClientID: tool.ID, Endpoint: oauth2.Endpoint{DeviceAuthURL: o.URL + "/oauth2/device", TokenURL: o.URL + "/oauth2/token"}}
	var answers []string
	var codes *oauth2.DeviceAuthResponse
	ctx := context.WithValue(t.Context(), oauth2.HTTPClient, &http.Client{Transport: roundTripper(func(r *http.Request) (*http.Response, error) {
		if len(answers) == 3 { // the start, and one poll in both styles
			deviceCodes{Complete: codes.VerificationURIComplete}.decide(t, visitor, "allow")
		}
		response, err := o.HTTP.Transport.RoundTrip(r)
		must.Succeed(t, err)
		dump, err := httputil.DumpResponse(response, true)
		answers = append(answers, string(dump))
		return response, err
	})})
	codes, err := config.DeviceAuth(ctx)
	must.Succeed(t, err)
	_, err = config.DeviceAccessToken(ctx, codes)
	must.Succeed(t, err)
	omits(t, strings.Join(answers, ""), "slow_down")

	hasty := o.startDevice(t, tool)
	inHeader := harness.Request{Path: "/oauth2/token", Form: hasty.poll(tool).Form}.With("Authorization", "Basic dG9vbDo=")
	for i, want := range []string{"authorization_pending", "authorization_pending", "slow_down", "slow_down", "slow_down"} {
		o.Do(t, []harness.Request{inHeader, hasty.poll(tool)}[i%2]).WantOAuthError(t, http.StatusBadRequest, want)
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

	answered := make(chan *harness.Answer, 1)
	go func() {
		answer, _ := server.Try(harness.RefreshRequest(user.RefreshToken))
		answered <- answer
	}()
	harness.Eventually(t, "the replay waits or is answered", func() bool {
		return len(answered) > 0 || len(site.SQL(t, "SELECT 1 FROM pg_stat_activity WHERE datname = current_database() AND wait_event_type = 'Lock'")) > 0
	})
	_, err = change.ExecContext(t.Context(), "SELECT 1 FROM sessions FOR UPDATE NOWAIT") // it holds no session meanwhile
	must.Succeed(t, err)
	equal(t, "sessions", site.Count(t, "sessions"), 1)
	must.Succeed(t, change.Commit())
	unauthorized(t, <-answered)
	equal(t, "sessions", site.Count(t, "sessions"), 0)
}
