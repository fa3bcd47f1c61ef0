// Package backchannel posts logout tokens to clients' registered URLs (OpenID Connect Back-Channel Logout 1.0).
package backchannel

import (
	"context"
	"fmt"
	"net/http"
	"net/url"
	"strings"
	"time"

	"github.com/latchkey/latchkey/internal/access/client"
	"github.com/latchkey/latchkey/internal/access/token"
	"github.com/latchkey/latchkey/internal/platform/fetch"
	"github.com/latchkey/latchkey/internal/platform/outbox"
	"github.com/latchkey/latchkey/internal/platform/refusal"
	"github.com/latchkey/latchkey/internal/platform/revocation"
)

const timeout = 5 * time.Second

var httpClient = fetch.NewOperatorClient(nil)

// Limits are the concurrency limits for the outbox queue of back-channel logouts.
var Limits = outbox.Limits{Total: 256, PerDestination: 4}

type Sender struct {
	Clients *client.Registry
	Tokens  *token.Codec
}

// Deliver signs a fresh logout token and posts it.
func (s Sender) Deliver(ctx context.Context, _ string, logout revocation.BackchannelLogout) error {
	app, err := s.Clients.Get(ctx, logout.ClientID)
	if refusal.Is(err, refusal.NotFound) || err == nil && app.BackchannelLogoutURI == "" {
		return nil
	}
	if err != nil {
		return err
	}
	signer, err := s.Tokens.Signer(ctx)
	if err != nil {
		return err
	}
	logoutToken, err := signer.Logout(app, logout.UserID, logout.SessionID)
	if err != nil {
		return err
	}
	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	form := url.Values{"logout_token": {logoutToken}}
	request, err := http.NewRequestWithContext(ctx, http.MethodPost, app.BackchannelLogoutURI,
		strings.NewReader(form.Encode()))
	if err != nil {
		return err
	}
	request.Header.Set("Content-Type", "application/x-www-form-urlencoded")
	response, err := httpClient.Do(request)
	if err != nil {
		return fmt.Errorf("client %s: %w", app.ID, fetch.WithoutURL(err))
	}
	_ = response.Body.Close()
	if response.StatusCode/100 != 2 {
		return fmt.Errorf("client %s answered %d", app.ID, response.StatusCode)
	}
	return nil
}
