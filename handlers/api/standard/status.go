package standard

import (
	"context"
	"fmt"
	"net/http"

	"github.com/latchkey/latchkey/handlers/api"
	"github.com/latchkey/latchkey/handlers/web"
	"github.com/latchkey/latchkey/internal/identity/account"
	"github.com/latchkey/latchkey/internal/platform/refusal"
)

var errStatus = refusal.New(refusal.Internal, "Failed to check user status")

type status struct {
	CaddyStatus       string `json:"caddy_status" enum:"healthy unhealthy"`
	UserSetupComplete bool   `json:"user_setup_complete"`
}

// StatusSurface returns /api/status, which is served whichever dialect is at
// the root. It also answers for paths that no surface claims.
func StatusSurface(accounts *account.Service, healthy func(context.Context) bool) web.Surface {
	handle := func(c *web.Call, _ web.None) (out api.Envelope[status], err error) {
		answer := status{CaddyStatus: "unhealthy"}
		if answer.UserSetupComplete, err = accounts.SetupComplete(c.Context()); err != nil {
			return out, fmt.Errorf("%w: %w", errStatus, err)
		}
		if healthy(c.Context()) {
			answer.CaddyStatus = "healthy"
		}
		return api.Reply("Status retrieved successfully", answer), nil
	}
	route := web.JSON("GET /api/status", "Ask whether the first user exists", http.StatusOK, handle)
	return api.Enveloped("standard", nil, []web.Route{route}, "")
}
