package verifier_test

import (
	"encoding/base64"
	"errors"
	"net/http"
	"reflect"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/go-jose/go-jose/v4"

	"github.com/latchkey/latchkey/internal/testkit/must"
	"github.com/latchkey/latchkey/verifier"
)

func TestVerify(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := newIssuer()
		key, rs, weak, forEncryption := s.key, rsaKey("rs", 2048), rsaKey("weak", 1024), ecKey("enc")
		encrypting := forEncryption.public()
		encrypting.Use = "enc"
		s.publish(fields{"kty": "future", "kid": "new"}, key.public(), rs.public(), weak.public(), encrypting)
		config := s.config()
		config.Leeway, config.Audiences = 10*time.Second, []string{audience, issuerURL + "/compat"}
		v := start(t, config)

		good := key.sign(nil)
		parts, encode := strings.Split(good, "."), base64.RawURLEncoding.EncodeToString
		otherPayload := strings.Split(key.sign(fields{"sub": "1"}), ".")[1]
		publicAsSecret := signingKey{rs.id, jose.HS256, must.Value(rs.public().MarshalJSON())}

		wantResult(t, v, "just within the leeway", key.sign(fields{"exp": after(-9 * time.Second)}), nil)
		wantResult(t, v, "just past the leeway", key.sign(fields{"exp": after(-10 * time.Second)}),
			verifier.ErrExpired)
		for what, token := range map[string]string{
			"ES256":                  good,
			"RS256":                  rs.sign(nil),
			"the long typ":           key.signWith(fields{"typ": "application/AT+JWT"}, nil),
			"one audience of two":    key.sign(fields{"aud": []string{"other", audience}}),
			"our second audience":    key.sign(fields{"aud": issuerURL + "/compat"}),
			"from a clock that runs": key.sign(fields{"iat": after(time.Minute)}),
		} {
			wantResult(t, v, what, token, nil)
		}
		bad := map[string]string{
			"empty":             "",
			"two parts":         parts[0] + "." + parts[1],
			"four parts":        good + ".",
			"no signature":      parts[0] + "." + parts[1] + ".",
			"a short signature": good[:len(good)-6],
			"a zero signature":  parts[0] + "." + parts[1] + "." + encode(make([]byte, 64)),
			"a line break":      good + "\n",
			"padding":           good + "==",
			"another payload":   parts[0] + "." + otherPayload + "." + parts[2],
			"alg none": encode([]byte(`{"alg":"none","typ":"at+jwt","kid":"first"}`)) + "." +
				parts[1] + ".",
			"HS256 with the public key": publicAsSecret.sign(nil),
			"RS256 naming an EC key":    rs.signWith(fields{"kid": key.id}, nil),
			"ES256 naming an RSA key":   key.signWith(fields{"kid": rs.id}, nil),
			"a stranger's key":          ecKey(key.id).sign(nil),
			"an unknown key":            ecKey("unknown").sign(nil),
			"a weak key":                weak.sign(nil),
			"an encryption key":         forEncryption.sign(nil),
			"no kid":                    key.signWith(fields{"kid": nil}, nil),
			"an ID token's typ":         key.signWith(fields{"typ": "JWT"}, nil),
			"no typ":                    key.signWith(fields{"typ": nil}, nil),
			"crit":                      key.signWith(fields{"crit": []string{"x"}, "x": 1}, nil),
			"another issuer":            key.sign(fields{"iss": issuerURL + "/"}),
			"another audience":          key.sign(fields{"aud": audience + "/x"}),
			"issued in the future":      key.sign(fields{"iat": after(2 * time.Minute)}),
			"not yet valid":             key.sign(fields{"nbf": after(time.Minute)}),
			"a claim of the wrong type": key.sign(fields{"roles": "admin"}),
			"too long":                  key.sign(fields{"name": strings.Repeat("x", 8192)}),
		}
		for _, claim := range []string{"iss", "aud", "sub", "jti", "client_id", "iat", "exp"} {
			bad["no "+claim] = key.sign(fields{claim: nil})
		}
		for what, token := range bad {
			wantResult(t, v, what, token, verifier.ErrInvalid)
		}
	})
}

func TestClaims(t *testing.T) {
	s := newIssuer()
	v := start(t, s.config())
	issued, expires := time.Unix(after(0), 0), time.Unix(after(time.Hour), 0)
	got := must.Value(v.Verify(t.Context(),
		s.key.sign(fields{"name": "Ada", "preferred_username": "ada", "iat": issued.Unix(), "exp": expires.Unix()})))
	want := verifier.Claims{
		Subject: "7", UserID: "7", ClientID: "shop", SessionID: "session-1", TokenID: "token-1",
		Audiences: []string{audience},
		IssuedAt:  issued, ExpiresAt: expires, Scopes: []string{"orders:read", "roles", "email"},
		Roles: []string{"editor", "user"}, Permissions: []string{"post:read", "post:write"},
		Name: "Ada", Username: "ada", Email: "ada@example.com", EmailVerified: true,
	}
	for field, value := range reflect.ValueOf(want).Fields() {
		if found := reflect.ValueOf(*got).FieldByIndex(field.Index); field.IsExported() &&
			!reflect.DeepEqual(found.Interface(), value.Interface()) {
			t.Errorf("%s is %v, want %v", field.Name, found, value)
		}
	}
	if own := must.Value(v.Verify(t.Context(), s.key.sign(fields{"sid": nil}))); own.UserID != "" ||
		own.Subject != "7" {
		t.Errorf("a client's own token gave %+v", own)
	}
}

func TestNewRefuses(t *testing.T) {
	type config = verifier.Config
	wantFailure := func(c config, mention string) {
		t.Helper()
		v, err := verifier.New(t.Context(), c)
		if v != nil || err == nil || !strings.Contains(err.Error(), mention) || strings.Contains(err.Error(), "s3") {
			t.Errorf("got the error %v, want one that mentions %q and no secret", err, mention)
		}
	}
	for mention, change := range map[string]func(*config){
		"Config.Issuer":         func(c *config) { c.Issuer = "auth.test" },
		"without credentials":   func(c *config) { c.Issuer = "https://a:s3@auth.test" },
		"Config.Audiences":      func(c *config) { c.Audiences = nil },
		"none may be empty":     func(c *config) { c.Audiences = []string{""} },
		"set together":          func(c *config) { c.ClientSecret = "" },
		"check Config.ClientID": func(c *config) { c.ClientSecret = "s3-wrong" },
		"at least 5s":           func(c *config) { c.MaxStaleness = time.Second },
		"needs client credentials": func(c *config) {
			c.ClientID, c.ClientSecret, c.MaxStaleness = "", "", time.Minute
		},
		"Config.Leeway":                func(c *config) { c.Leeway = 61 * time.Second },
		"MaxRevocations must not be n": func(c *config) { c.MaxRevocations = -1 },
	} {
		c := newIssuer().config()
		change(&c)
		wantFailure(c, mention)
	}
	for _, fault := range []struct {
		path    string
		handler http.HandlerFunc
		mention string
	}{
		{
			discoveryPath, respond(200, discovery("https://other.test", issuerURL+keysPath, issuerURL+feedPath)),
			"calls itself",
		},
		{discoveryPath, respond(200, discovery(issuerURL, issuerURL+".test/jwks", issuerURL+feedPath)), "jwks_uri"},
		{
			discoveryPath, respond(200, discovery(issuerURL, issuerURL+keysPath, "https://other.test/feed")),
			"revocation_feed_endpoint",
		},
		{keysPath, http.RedirectHandler("/elsewhere", http.StatusFound).ServeHTTP, "302"},
		{keysPath, respond(200, "{}"), "not a JWKS"},
		{keysPath, respond(304, ""), "304"},
		{feedPath, respond(503, ""), "503"},
		{feedPath, respond(200, "{}"), "not a page"},
		{feedPath, respond(200, `{"entries":[],"cursor":"1","more":true}`), "not a page"},
		{feedPath, respond(200, `{"entries":[{"kind":"user","exp":1}],"cursor":"1"}`), "malformed user entry"},
		{feedPath, respond(200, strings.Repeat(" ", 8<<20+1)), "8 MiB"},
	} {
		s := newIssuer()
		s.fail(fault.path, fault.handler)
		wantFailure(s.config(), fault.mention)
	}
}

// synctest fails a test that leaves a goroutine behind.
func TestCloseEndsEverything(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := newIssuer()
		v := start(t, s.config())
		s.fail(keysPath, neverRespond)
		go wantResult(t, v, "a check that was waiting", ecKey("unknown").sign(nil), verifier.ErrUnavailable)
		time.Sleep(2 * time.Second)
		began := time.Now()
		v.Close()
		synctest.Wait()
		wantResult(t, v, "a good token", s.key.sign(nil), verifier.ErrUnavailable)
		if took := time.Since(began); took > 0 || !errors.Is(v.Ready(), verifier.ErrUnavailable) {
			t.Errorf("Close waited for %v, and Ready says %v", took, v.Ready())
		}
	})
}
