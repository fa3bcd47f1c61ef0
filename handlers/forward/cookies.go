package forward

import (
	"crypto/sha256"
	"encoding/hex"
	"net/http"
	"strings"
	"time"

	"github.com/latchkey/latchkey/handlers/web"
	"github.com/latchkey/latchkey/internal/access/forwardauth"
)

// ownCookiePrefix starts the name of every Latchkey cookie, after the optional __Host-.
const ownCookiePrefix = "latchkey-"

// cookieKind is one of the two cookies on an app's host.
type cookieKind string

const (
	proxyCookie   cookieKind = "app-"
	bindingCookie cookieKind = "binding-"
)

// name includes a hash of the client ID, host and port, because browsers do not separate cookies by client or port.
func (k cookieKind) name(app forwardauth.App) string {
	sum := sha256.Sum256([]byte(app.Client.ID + " " + app.Origin.Host))
	name := ownCookiePrefix + string(k) + hex.EncodeToString(sum[:4])
	if app.Origin.IsSecure() {
		return "__Host-" + name
	}
	return name
}

func (k cookieKind) read(c *web.Call, app forwardauth.App) string {
	if cookie, err := c.Cookie(k.name(app)); err == nil {
		return cookie.Value
	}
	return ""
}

func (k cookieKind) set(c *web.Call, app forwardauth.App, value string, lifetime time.Duration) {
	http.SetCookie(c.Writer, &http.Cookie{
		Name: k.name(app), Value: value, Path: "/", MaxAge: max(1, int(lifetime.Seconds())),
		HttpOnly: true, Secure: app.Origin.IsSecure(), SameSite: http.SameSiteLaxMode,
	})
}

// appCookies returns the request's Cookie header without Latchkey's own cookies.
func appCookies(header http.Header) string {
	var kept []string
	for _, line := range header["Cookie"] {
		for pair := range strings.SplitSeq(line, ";") {
			pair = strings.TrimSpace(pair)
			if pair != "" && !strings.HasPrefix(strings.TrimPrefix(pair, "__Host-"), ownCookiePrefix) {
				kept = append(kept, pair)
			}
		}
	}
	return strings.Join(kept, "; ")
}
