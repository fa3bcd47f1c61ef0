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

// StatusRoutes returns /api/status, which is served whichever dialect is at the root. This group also writes the 404
// for paths that belong to no other group.
func StatusRoutes(accounts *account.Service, healthy func(context.Context) bool) web.RouteGroup {
	handle := func(c *web.Call, _ web.None) (out api.Envelope[status], err error) {
		result := status{CaddyStatus: "unhealthy"}
		if result.UserSetupComplete, err = accounts.SetupComplete(c.Context()); err != nil {
			return out, fmt.Errorf("%w: %w", errStatus, err)
		}
		if healthy(c.Context()) {
			result.CaddyStatus = "healthy"
		}
		return api.Reply("Status retrieved successfully", result), nil
	}
	route := web.JSON("GET /api/status", "Check whether the first user exists", http.StatusOK, handle)
	return api.Enveloped("standard", nil, []web.Route{route}, "")
}
