package harness

import (
	"encoding/base64"
	"encoding/json"
	"net/http"
	"strings"
	"time"

	"github.com/go-jose/go-jose/v4"
	"github.com/go-jose/go-jose/v4/jwt"

	"github.com/latchkey/latchkey/internal/testkit/must"
)

// Claims are the claims of a token, a userinfo response or an introspection response.
type Claims struct {
	Issuer            string       `json:"iss"`
	Subject           string       `json:"sub"`
	Audience          jwt.Audience `json:"aud"`
	IssuedAt          int64        `json:"iat"`
	ExpiresAt         int64        `json:"exp"`
	ID                string       `json:"jti"`
	ClientID          string       `json:"client_id"`
	SessionID         string       `json:"sid"`
	Generation        int64        `json:"gen"`
	Methods           []string     `json:"amr"`
	ACR               string       `json:"acr"`
	Groups            []string     `json:"groups"`
	GivenName         string       `json:"given_name"`
	AuthTime          int64        `json:"auth_time"`
	Nonce             string       `json:"nonce"`
	Scope             string       `json:"scope"`
	Type              string       `json:"type"`
	Name              string       `json:"name"`
	PreferredUsername string       `json:"preferred_username"`
	Email             string       `json:"email"`
	EmailVerified     *bool        `json:"email_verified"`
	Roles             []string     `json:"roles"`
	Permissions       []string     `json:"permissions"`
}

// JWT is a parsed token whose signature has not been verified.
type JWT struct {
	Header struct {
		Algorithm string `json:"alg"`
		Type      string `json:"typ"`
		KeyID     string `json:"kid"`
	}
	Claims
	Payload, Signature []byte
}

func ParseJWT(t T, token string) JWT {
	t.Helper()
	var parts [][]byte
	for part := range strings.SplitSeq(token, ".") {
		decoded, err := base64.RawURLEncoding.DecodeString(part)
		must.Succeed(t, err)
		parts = append(parts, decoded)
	}
	if len(parts) != 3 {
		t.Fatalf("%q is not a JWT", token)
	}
	parsed := JWT{Payload: parts[1], Signature: parts[2]}
	must.Succeed(t, json.Unmarshal(parts[0], &parsed.Header))
	must.Succeed(t, json.Unmarshal(parts[1], &parsed.Claims))
	return parsed
}

// AwaitExpiry sleeps until a token has expired.
func AwaitExpiry(t T, token string) {
	t.Helper()
	left := time.Until(time.Unix(ParseJWT(t, token).ExpiresAt, 0))
	if left > maxWait {
		t.Fatalf("the token lives for another %v", left)
	}
	time.Sleep(left + 50*time.Millisecond)
}

func (s *Server) JWKS(t T) jose.JSONWebKeySet {
	t.Helper()
	return Decode[jose.JSONWebKeySet](t, s.Get(t, "/.well-known/jwks.json").Want(t, http.StatusOK))
}
