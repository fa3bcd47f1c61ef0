// Package forward lets a reverse proxy ask whether a request may pass, and who made it.
package forward

import (
	"fmt"
	"net/http"
	"reflect"
	"slices"
	"strconv"
	"strings"

	"github.com/latchkey/latchkey/handlers/api"
	"github.com/latchkey/latchkey/handlers/web"
	"github.com/latchkey/latchkey/internal/access/client"
	"github.com/latchkey/latchkey/internal/access/possession"
	"github.com/latchkey/latchkey/internal/access/session"
	"github.com/latchkey/latchkey/internal/access/token"
	"github.com/latchkey/latchkey/internal/platform/refusal"
	"github.com/latchkey/latchkey/internal/platform/words"
)

// Gate judges requests.
type Gate struct {
	Tokens   *token.Codec
	Sessions *session.Service
	Proofs   possession.Proofs
	// Audience is required of a token unless the proxy names another.
	Audience string
}

// Surface returns /forward-auth, under every method since some proxies keep the request's.
// That includes OPTIONS: the router's own 204 would tell a proxy to let the request pass.
func (g Gate) Surface() web.Surface {
	var routes []web.Route
	for _, method := range []string{
		http.MethodGet, http.MethodPost, http.MethodPut, http.MethodPatch, http.MethodDelete, http.MethodOptions,
	} {
		route := web.Raw(method+" /forward-auth", "Check a request's token for a reverse proxy", g.check).Guarded(nil).
			Refusing(http.StatusForbidden)
		route.Query = reflect.TypeFor[demands]()
		routes = append(routes, route)
	}
	return api.Enveloped("forward-auth", nil, routes)
}

func (g Gate) check(c *web.Call) error {
	wanted, err := readDemands(c)
	if err != nil {
		return err
	}
	claims, err := g.tokenOf(c)
	if err != nil {
		return err
	}
	forUs := client.SharesAudience(wanted.Audience, claims.Audience)
	if len(wanted.Audience) == 0 { // Letter for letter, or a client could have it without the consent page saying so.
		forUs = claims.Audience.Contains(g.Audience)
	}
	switch {
	case !forUs:
		return refusal.New(refusal.TokenInvalid, "The token is for another audience")
	case len(wanted.ACR) > 0 && !slices.Contains(wanted.ACR, claims.Class):
		c.Writer.Header().Set("WWW-Authenticate", fmt.Sprintf( // RFC 9470 §3
			`Bearer realm="latchkey", error="insufficient_user_authentication", acr_values=%+q`,
			strings.Join(wanted.ACR, " ")))
		return refusal.New(refusal.TokenInvalid, "The token's sign-in was not of a required kind")
	case !words.Includes(claims.Scopes(), wanted.Scope), !words.Includes(claims.Permissions, wanted.Permission),
		!words.Includes(claims.Roles, wanted.Role):
		c.Writer.Header().Set("WWW-Authenticate", `Bearer realm="latchkey", error="insufficient_scope"`)
		return refusal.New(refusal.Forbidden, "The token lacks a required scope, permission or role")
	}
	identify(c.Writer.Header(), claims)
	c.Writer.WriteHeader(http.StatusOK)
	return nil
}

// tokenOf returns the claims of the caller's live token. A proof is for the request that the proxy has in hand.
func (g Gate) tokenOf(c *web.Call) (*token.Access, error) {
	came, err := web.Presented(c.Header)
	if err != nil {
		return nil, err
	}
	if came.AsDPoP {
		came.Method = c.Header.Get("X-Forwarded-Method")
		came.URL = c.Header.Get("X-Forwarded-Proto") + "://" + c.Header.Get("X-Forwarded-Host") +
			c.Header.Get("X-Forwarded-Uri")
	}
	claims, err := g.Tokens.ReadAccess(c.Context(), came.AccessToken)
	if err == nil {
		err = g.Sessions.CheckClaims(c.Context(), claims)
	}
	if err == nil {
		err = g.Proofs.Require(claims, came)
	}
	if err != nil {
		return nil, c.ChallengeDPoP(came, err)
	}
	return claims, nil
}

// identify sets every header, also an empty one, so that a proxy which copies
// them overwrites what the caller may have sent under the same names.
func identify(header http.Header, claims *token.Access) {
	var userID, verified string
	if claims.UserID() != 0 {
		userID = claims.Subject
	}
	if claims.EmailVerified != nil {
		verified = strconv.FormatBool(*claims.EmailVerified)
	}
	for name, value := range map[string]string{
		"X-Auth-Subject": claims.Subject, "X-Auth-User-Id": userID, "X-Auth-Client-Id": claims.ClientID,
		"X-Auth-Email": claims.Email, "X-Auth-Email-Verified": verified, "X-Auth-Scope": claims.Scope,
		"X-Auth-Roles": strings.Join(claims.Roles, " "), "X-Auth-Permissions": strings.Join(claims.Permissions, " "),
	} {
		header.Set(name, escape(value))
	}
}

// escape percent-encodes all but printable ASCII, and the braces that Caddy would expand.
func escape(text string) string {
	var escaped strings.Builder
	for _, b := range []byte(text) {
		if b < ' ' || b > '~' || b == '%' || b == '{' || b == '}' {
			fmt.Fprintf(&escaped, "%%%02X", b)
		} else {
			escaped.WriteByte(b)
		}
	}
	return escaped.String()
}
