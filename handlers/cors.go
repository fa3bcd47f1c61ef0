package handlers

import (
	"slices"

	"github.com/latchkey/latchkey/handlers/web"
)

// allowOrigin sets the CORS headers, on errors too, and reports whether the origin is allowed. Only an origin that is
// listed by name may send cookies.
func (m Middleware) allowOrigin(c *web.Call, found *resource) bool {
	if found.sameOrigin {
		return false
	}
	header := c.Writer.Header()
	if found.anyOrigin || slices.Contains(m.CORSOrigins, "*") {
		header.Set("Access-Control-Allow-Origin", "*")
	} else {
		if len(m.CORSOrigins) > 0 {
			header.Set("Vary", "Origin")
		}
		origin := c.Header.Get("Origin")
		if !slices.Contains(m.CORSOrigins, origin) {
			return false
		}
		header.Set("Access-Control-Allow-Origin", origin)
		header.Set("Access-Control-Allow-Credentials", "true")
	}
	if c.Header.Get("Origin") != "" {
		header.Set("Access-Control-Expose-Headers", "Retry-After, WWW-Authenticate, X-Request-Id, Link")
	}
	return true
}

func writePreflight(c *web.Call, methods string) {
	header := c.Writer.Header()
	header.Set("Access-Control-Allow-Methods", methods)
	header.Set("Access-Control-Max-Age", "7200")
	// Allow every requested header: the origin is trusted, and apps add their own tracing headers.
	if requested := c.Header.Get("Access-Control-Request-Headers"); requested != "" {
		header.Set("Access-Control-Allow-Headers", requested)
	}
}
