package forward

import (
	"fmt"
	"net/http"
	"strconv"
	"strings"

	"github.com/latchkey/latchkey/internal/access/forwardauth"
	"github.com/latchkey/latchkey/internal/access/token"
)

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
	setEscaped(header, [][2]string{
		{"X-Auth-Subject", claims.Subject}, {"X-Auth-User-Id", userID}, {"X-Auth-Client-Id", claims.ClientID},
		{"X-Auth-Email", claims.Email}, {"X-Auth-Email-Verified", verified}, {"X-Auth-Scope", claims.Scope},
		{"X-Auth-Roles", strings.Join(claims.Roles, " ")},
		{"X-Auth-Permissions", strings.Join(claims.Permissions, " ")},
	})
}

// identifyToApp adds what apps without a login of their own go by.
func identifyToApp(header http.Header, claims *token.Access) {
	identify(header, claims)
	setEscaped(header, [][2]string{
		{"X-Auth-Username", claims.PreferredUsername}, {"X-Auth-Name", claims.Name},
		{"X-Auth-Groups", strings.Join(claims.Groups, ",")},
	})
}

// claimsOf is what a token would say of a browser's user.
func claimsOf(holder forwardauth.Holder) *token.Access {
	claims := &token.Access{Common: holder.Pass.Common}
	claims.Add(holder.User, holder.Permissions,
		"name", "preferred_username", "email", "email_verified", "groups", "roles", "permissions")
	return claims
}

// setEscaped takes names in their canonical form.
func setEscaped(header http.Header, pairs [][2]string) {
	values := make([]string, len(pairs))
	for i, pair := range pairs {
		values[i] = escape(pair[1])
		header[pair[0]] = values[i : i+1 : i+1]
	}
}

// escape percent-encodes all but printable ASCII, and the braces that Caddy would expand.
func escape(text string) string {
	unsafe := func(r rune) bool { return r < ' ' || r > '~' || r == '%' || r == '{' || r == '}' }
	if !strings.ContainsFunc(text, unsafe) {
		return text
	}
	var escaped strings.Builder
	for _, b := range []byte(text) {
		if unsafe(rune(b)) {
			fmt.Fprintf(&escaped, "%%%02X", b)
		} else {
			escaped.WriteByte(b)
		}
	}
	return escaped.String()
}
