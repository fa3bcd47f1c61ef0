package keys_test

import (
	"crypto/x509"
	"encoding/base64"
	"encoding/json"
	"errors"
	"slices"
	"strings"
	"testing"

	"github.com/go-jose/go-jose/v4"

	"github.com/latchkey/latchkey/internal/testkit/must"
	"github.com/latchkey/latchkey/internal/testkit/testdb"
	"github.com/latchkey/latchkey/internal/testkit/testdb/opened"
	"github.com/latchkey/latchkey/keys"
)

func TestJWKSHoldsOnlyPublicKeysThatVerify(t *testing.T) {
	set := mustStart(t, opened.Migrated(t, testdb.SQLite(t)), keys.Requirement{Algorithm: keys.RS256})
	var published jose.JSONWebKeySet
	must.Succeed(t, json.Unmarshal(set.JWKS(), &published))
	if len(published.Keys) != 4 ||
		slices.ContainsFunc(published.Keys, func(key jose.JSONWebKey) bool { return !key.IsPublic() }) {
		t.Fatalf("JWKS = %s, want an active and a pending public key for two algorithms", set.JWKS())
	}
	for _, algorithm := range []keys.Algorithm{keys.ES256, keys.RS256} {
		signed, err := jose.ParseSignedCompact(sign(t, set, algorithm, "JWT"), []keys.Algorithm{algorithm})
		must.Succeed(t, err)
		_, err = signed.Verify(published)
		must.Succeed(t, err)
	}
}

func TestVerifyRefusesForgeries(t *testing.T) {
	const typ = "at+jwt"
	set := mustStart(t, opened.Migrated(t, testdb.SQLite(t)))
	active, err := set.Active(keys.ES256)
	must.Succeed(t, err)
	var published jose.JSONWebKeySet
	must.Succeed(t, json.Unmarshal(set.JWKS(), &published))
	public, err := x509.MarshalPKIXPublicKey(published.Key(active.ID)[0].Key)
	must.Succeed(t, err)
	forger, err := jose.NewSigner(jose.SigningKey{Algorithm: keys.HS256, Key: public},
		new(jose.SignerOptions).WithType(typ).WithHeader("kid", active.ID))
	must.Succeed(t, err)
	confused, err := forger.Sign([]byte("payload"))
	must.Succeed(t, err)
	underPublicKey, err := confused.CompactSerialize()
	must.Succeed(t, err)

	good := sign(t, set, keys.ES256, typ)
	_, err = set.Verify(good, typ, keys.ES256, keys.HS256)
	must.Succeed(t, err)
	parts := strings.Split(good, ".")
	foreign := sign(t, mustStart(t, opened.Migrated(t, testdb.SQLite(t))), keys.ES256, typ)
	encode := func(text string) string { return base64.RawURLEncoding.EncodeToString([]byte(text)) }
	for name, forged := range map[string]string{
		"empty":           "",
		"truncated":       good[:len(good)-4],
		"no signature":    parts[0] + "." + parts[1] + ".",
		"another payload": parts[0] + "." + encode("changed") + "." + parts[2],
		"alg none": encode(`{"alg":"none","typ":"at+jwt","kid":"`+active.ID+`"}`) + "." + parts[1] +
			".",
		"typ is an object": encode(`{"alg":"ES256","typ":{},"kid":"`+active.ID+`"}`) + "." + parts[1] + "." +
			parts[2],
		"HS256 under the public key": underPublicKey,
		"another typ":                sign(t, set, keys.ES256, "JWT"),
		"another ring":               foreign,
		"another key under our kid":  parts[0] + foreign[strings.IndexByte(foreign, '.'):],
	} {
		// HS256 is allowed here, so the rejection must come from the key's own algorithm.
		if _, err := set.Verify(forged, typ, keys.ES256, keys.HS256); !errors.Is(err, keys.ErrInvalidToken) {
			t.Errorf("%s: error = %v", name, err)
		}
	}
	if _, err := set.Verify(sign(t, set, keys.HS256, typ), typ, keys.ES256); !errors.Is(err, keys.ErrInvalidToken) {
		t.Errorf("an algorithm that was not asked for: error = %v", err)
	}
}
