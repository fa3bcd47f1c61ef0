package agents_test

import (
	"net/http"
	"strings"
	"testing"

	"github.com/latchkey/latchkey/conformance/expect"
	"github.com/latchkey/latchkey/conformance/fixture"
	"github.com/latchkey/latchkey/conformance/harness"
)

func TestAMetadataDocumentIsAClient(t *testing.T) {
	harness.Each(t, func(t *testing.T, site *harness.Site) {
		host := newFileHost(t)
		s := newStage(t, site, host.env)
		_, visitor := s.NewSignedInUser(t)
		agent := harness.Client{ID: host.put("/"+strings.Repeat("long/", 40)+"agent.json", "max-age=600",
			document(publicAgent))}
		expect.Mentions(t, visitor.Open(t, flowOf(agent).Path()).Words(t), "description comes from 127.0.0.1")
		tokens := s.Grant(t, allow(t, visitor, agent))
		expect.Equal(t, "client_id", harness.ParseJWT(t, tokens.AccessToken).ClientID, agent.ID)
		expect.Equal(t, "fetches", host.calls.Load(), 1)

		host.Close()
		site.SQL(t, "UPDATE registrations SET fresh_until = 1, updated_at = 1")
		s.Server = s.Restart(t)
		tokens = s.Grant(t, agent.Refresh(tokens.RefreshToken))
		expect.ErrorPage(t, s.NewVisitor(t).Open(t, flowOf(agent).Path()), http.StatusBadRequest,
			"could not be fetched")

		s.Server = s.Restart(t, harness.Env{"LATCHKEY_CLIENT_METADATA": "other.test"})
		s.Do(t, agent.Refresh(tokens.RefreshToken)).WantOAuthError(t, http.StatusUnauthorized, "invalid_client")
	})
}

func TestAHungDocumentHostHoldsUpNoRefresh(t *testing.T) {
	site, host := harness.SQLite(t), newFileHost(t)
	s := newStage(t, site, host.env)
	_, visitor := s.NewSignedInUser(t)
	agent := harness.Client{ID: host.put("/agent", "max-age=600", document(publicAgent))}
	tokens := s.Grant(t, allow(t, visitor, agent))

	host.files.Store("/agent", http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) { <-r.Context().Done() }))
	site.SQL(t, "UPDATE registrations SET fresh_until = 1, updated_at = 1")
	s.Server = s.Restart(t)
	refresh := func() {
		for range 3 {
			tokens = s.Grant(t, agent.Refresh(tokens.RefreshToken))
		}
	}
	refresh()
	expect.Omits(t, s.Log(), "could not be fetched")
	s.AwaitLog(t, "could not be fetched")
	refresh()
	expect.Equal(t, "fetches, with the first", host.calls.Load(), 2)
}

func TestInvalidMetadataDocumentsAreRefused(t *testing.T) {
	host := newFileHost(t)
	s := newStage(t, harness.SQLite(t), host.env)
	_, visitor := s.NewSignedInUser(t)
	good := document(publicAgent)
	for words, text := range map[string]string{
		"own URL":         strings.Replace(good, "SELF", "SELF/", 1),
		"client_name":     strings.Replace(good, "Agent", " ", 1),
		"shared secret":   strings.Replace(good, `"none"`, `"client_secret_post"`, 1),
		"a shared secret": `{"client_secret":"s",` + good[1:],
		"redirect URI":    strings.Replace(good, "127.0.0.1", "agent.test", 1),
		"at most 5120":    good + strings.Repeat(" ", 5120),
		"JSON":            "<html>",
	} {
		agent := harness.Client{ID: host.put("/agent", "max-age=600", text)}
		expect.ErrorPage(t, visitor.Open(t, flowOf(agent).Path()), http.StatusBadRequest, words)
	}
	// The server has not cached any of the failures.
	s.Grant(t, allow(t, visitor, harness.Client{ID: host.put("/agent", "no-store", good)}))

	host.files.Store("/moved", http.RedirectHandler(host.put("/there", "",
		strings.Replace(good, "SELF", host.URL+"/moved", 1)), http.StatusFound))
	expect.ErrorPage(t, visitor.Open(t, flowOf(harness.Client{ID: host.URL + "/moved"}).Path()), http.StatusBadRequest,
		"could not be fetched")

	before := host.calls.Load()
	for _, id := range []string{
		host.URL, host.URL + "/", host.URL + "/a/../agent", host.URL + "/a/%2e%2e/agent", host.URL + "/agent#x",
		strings.Replace(host.URL, "//", "//user@", 1) + "/agent", host.URL + "/" + strings.Repeat("a", 400),
	} {
		visitor.Open(t, flowOf(harness.Client{ID: id}).Path()).Want(t, http.StatusBadRequest)
	}
	expect.Equal(t, "fetches for what is no id", host.calls.Load(), before)
}

func TestADocumentOnLoopbackIsNotFetchedUnlessAllowed(t *testing.T) {
	host := newFileHost(t)
	s := newStage(t, harness.SQLite(t), host.env, harness.Env{"LATCHKEY_FETCH_ALLOW": ""})
	_, visitor := s.NewSignedInUser(t)
	page := visitor.Open(t, flowOf(harness.Client{ID: host.put("/agent", "", document(publicAgent))}).Path())
	expect.ErrorPage(t, page, http.StatusBadRequest, "could not be fetched")
	s.AwaitLog(t, "LATCHKEY_FETCH_ALLOW")

	key := fixture.NewSigner(t)
	agent := s.register(t, `{"redirect_uris":["`+loopback+`"],"token_endpoint_auth_method":"private_key_jwt",`+
		`"jwks_uri":"`+host.put("/keys", "", key.JWKS(t))+`"}`)
	request := withAssertion(allow(t, visitor, agent.Client), key.Sign(t, assertion(agent.ID, agent.ID, s.Issuer), nil))
	s.Do(t, request).Want(t, http.StatusServiceUnavailable)
	expect.Equal(t, "fetches", host.calls.Load(), 0)
}

// ChatGPT authenticates with a metadata document that points to published keys.
func TestADocumentWithPublishedKeys(t *testing.T) {
	host, key := newFileHost(t), fixture.NewSigner(t)
	s := newStage(t, harness.SQLite(t), host.env)
	_, visitor := s.NewSignedInUser(t)
	keyed := strings.Replace(publicAgent, `"none"`,
		`"private_key_jwt","jwks_uri":"`+host.put("/keys", "", key.JWKS(t))+`"`, 1)
	agent := harness.Client{ID: host.put("/agent", "", document(keyed))}
	redeem := allow(t, visitor, agent)
	s.Do(t, redeem).WantOAuthError(t, http.StatusUnauthorized, "invalid_client")
	s.Grant(t, withAssertion(redeem, key.Sign(t, assertion(agent.ID, agent.ID, s.Issuer+"/oauth2/token"), nil)))
}
