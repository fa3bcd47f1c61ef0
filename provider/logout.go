package provider

import (
	"cmp"
	"context"
	"errors"
	"net/url"
	"strconv"

	"github.com/latchkey/latchkey/internal/client"
	"github.com/latchkey/latchkey/internal/refusal"
	"github.com/latchkey/latchkey/internal/revocation"
	"github.com/latchkey/latchkey/internal/session"
	"github.com/latchkey/latchkey/internal/token"
	"github.com/latchkey/latchkey/storage"
)

// LogoutParameters are those of RP-Initiated Logout §2 that have an effect.
var LogoutParameters = []string{"id_token_hint", "client_id", "post_logout_redirect_uri", "state"}

// Logout is a valid request to sign out.
type Logout struct {
	// Return is where the browser goes afterwards, or nil.
	Return *Callback
	hint   *token.ID
	// hinted is the hint's session, unless that has ended.
	hinted *storage.Session
}

// CheckLogout checks a request to the end-session endpoint. A hint that is not
// ours does not stop the logout, since its key may simply have been rotated
// away, but it stops the redirect (RP-Initiated Logout §4).
func (p *Provider) CheckLogout(ctx context.Context, parameters url.Values) (*Logout, error) {
	hint, err := p.Tokens.ReadID(ctx, parameters.Get("id_token_hint"))
	if err != nil && !errors.Is(err, token.ErrInvalidID) {
		return nil, err
	}
	logout, clientID, uri := &Logout{hint: hint}, parameters.Get("client_id"), parameters.Get("post_logout_redirect_uri")
	if hint != nil {
		if clientID = cmp.Or(clientID, hint.Audience); clientID != hint.Audience {
			return nil, refusal.New(refusal.Invalid, "The id_token_hint was issued to another client")
		}
		if logout.hinted, err = p.DB.Sessions().ByID(ctx, hint.SessionID); err != nil && !errors.Is(err, storage.ErrNotFound) {
			return nil, err
		}
	}
	if uri == "" || clientID == "" || hint == nil && parameters.Get("id_token_hint") != "" {
		return logout, nil
	}
	if len(parameters.Get("state")) > maxRequestBytes {
		return nil, refusal.Newf(refusal.Invalid, "The state must be at most %d bytes", maxRequestBytes)
	}
	asking, err := p.Clients.Get(ctx, clientID)
	if err != nil && !refusal.Is(err, refusal.NotFound) {
		return nil, err
	}
	if err != nil || !client.Matches(asking.ReturnURIs(), uri) {
		return nil, refusal.New(refusal.Invalid, "The app's post_logout_redirect_uri is not registered for it")
	}
	logout.Return = &Callback{URI: uri, Parameters: url.Values{}}
	if state := parameters.Get("state"); state != "" {
		logout.Return.Parameters.Set("state", state)
	}
	return logout, nil
}

// NeedsConfirmation reports whether the user must be asked, because nothing
// shows that the request comes from an app of this very sign-in.
func (l *Logout) NeedsConfirmation(browser *session.Browser) bool {
	switch {
	case browser == nil:
		return false
	case l.hint == nil || l.hint.Subject != strconv.FormatInt(browser.User.ID, 10):
		return true
	case l.hinted != nil:
		return l.hinted.ParentID != browser.Session.ID
	}
	// The app's session has gone, perhaps revoked a moment ago, so only its time can tell.
	return l.hint.AuthTime < browser.Session.CreatedAt.Unix() || l.hint.AuthTime > browser.Session.AuthenticatedAt.Unix()
}

// SignOut ends the browser's sign-in, if it has one, with every session that
// came from it, and the session that the hint names.
func (p *Provider) SignOut(ctx context.Context, l *Logout, browser *session.Browser) error {
	if browser != nil {
		if err := p.Sessions.End(ctx, browser.Session.ID, revocation.Logout); err != nil {
			return err
		}
	}
	if l.hint == nil {
		return nil
	}
	return p.Sessions.End(ctx, l.hint.SessionID, revocation.Logout)
}
