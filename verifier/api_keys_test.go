package verifier_test

import (
	"encoding/json"
	"fmt"
	"hash/crc32"
	"net/http"
	"strings"
	"testing"
	"testing/synctest"

	"github.com/latchkey/latchkey/internal/testkit/must"
	"github.com/latchkey/latchkey/verifier"
)

const introspectionPath = "/introspect"

func withChecksum(text string) string {
	return fmt.Sprintf("%s%08x", text, crc32.ChecksumIEEE([]byte(text)))
}

var apiKey = withChecksum("lk_" + strings.Repeat("a2", 26))

func (s *issuer) configForAPIKeys() verifier.Config {
	s.fail(discoveryPath, respond(http.StatusOK, strings.Replace(
		discovery(issuerURL, issuerURL+keysPath, issuerURL+feedPath), "{",
		`{"introspection_endpoint":"`+issuerURL+introspectionPath+`",`, 1)))
	config := s.config()
	config.APIKeys = true
	return config
}

func activeKey(changes fields) http.HandlerFunc {
	return respond(http.StatusOK, string(must.Value(json.Marshal(overlay(fields{
		"active": true, "iss": issuerURL, "aud": audience, "sub": "7", "client_id": "orders", "iat": after(0),
		"exp": after(0) + 3600, "jti": "key_1", "sid": "key_1", "amr": []string{"api_key"},
	}, changes)))))
}

func TestAMistypedAPIKeyCostsNoRequest(t *testing.T) {
	s := newIssuer()
	s.fail(introspectionPath, activeKey(nil))
	wantResult(t, start(t, s.config()), "without Config.APIKeys", apiKey, verifier.ErrInvalid)
	v := start(t, s.configForAPIKeys())
	for _, key := range []string{
		"lk_", apiKey[:62], apiKey + "\n", strings.Replace(apiKey, "a2", "2a", 1), withChecksum("lk_short"),
		withChecksum("lk_" + strings.Repeat("&", 52)),
	} {
		wantResult(t, v, key, key, verifier.ErrInvalid)
	}
	if sent := len(s.requestsTo(introspectionPath)); sent != 0 {
		t.Errorf("%d requests were sent", sent)
	}
	wantResult(t, v, "the right key", apiKey, nil)
}

func TestAnswersAboutAnAPIKey(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := newIssuer()
		v := start(t, s.configForAPIKeys())
		for _, c := range []struct {
			what   string
			answer http.HandlerFunc
			want   error
		}{
			{"active", activeKey(nil), nil},
			{"inactive straight afterwards", respond(http.StatusOK, `{"active":false}`), verifier.ErrInvalid},
			{"another audience", activeKey(fields{"aud": "https://billing.test"}), verifier.ErrInvalid},
			{"another issuer", activeKey(fields{"iss": "https://other.test"}), verifier.ErrInvalid},
			{"expired", activeKey(fields{"exp": after(0)}), verifier.ErrExpired},
			{"no key", activeKey(fields{"amr": nil}), verifier.ErrUnavailable},
			{"no verdict", activeKey(fields{"active": nil}), verifier.ErrUnavailable},
			{"a page", respond(http.StatusOK, "<html>"), verifier.ErrUnavailable},
			{"a wrong client secret", respond(http.StatusUnauthorized, `{"active":false}`), verifier.ErrUnavailable},
			{"an outage", respond(http.StatusServiceUnavailable, ""), verifier.ErrUnavailable},
			{"silence", neverRespond, verifier.ErrUnavailable},
			{"active again", activeKey(nil), nil},
		} {
			s.fail(introspectionPath, c.answer)
			wantResult(t, v, c.what, apiKey, c.want)
		}
		v.Close()
		wantResult(t, v, "after Close", apiKey, verifier.ErrUnavailable)
	})
}

func TestAPIKeysNeedAFittingConfig(t *testing.T) {
	for mention, change := range map[string]func(*issuer, *verifier.Config){
		"client credentials":     func(_ *issuer, c *verifier.Config) { c.ClientID, c.ClientSecret = "", "" },
		"RequireDPoP":            func(_ *issuer, c *verifier.Config) { c.Resource, c.RequireDPoP = audience, true },
		"introspection_endpoint": func(s *issuer, _ *verifier.Config) { s.fail(discoveryPath, nil) },
	} {
		s := newIssuer()
		config := s.configForAPIKeys()
		change(s, &config)
		if _, err := verifier.New(t.Context(), config); err == nil || !strings.Contains(err.Error(), mention) {
			t.Errorf("got the error %v, want one about %s", err, mention)
		}
	}
}
