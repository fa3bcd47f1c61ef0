package provider

import (
	"cmp"
	"context"
	"errors"
	"net/url"
	"slices"

	"github.com/latchkey/latchkey/internal/access/client"
	"github.com/latchkey/latchkey/internal/access/diagnosis"
	"github.com/latchkey/latchkey/internal/access/session"
	"github.com/latchkey/latchkey/internal/access/token"
	"github.com/latchkey/latchkey/internal/platform/caller"
	"github.com/latchkey/latchkey/internal/platform/refusal"
	"github.com/latchkey/latchkey/internal/platform/revocation"
)

// LogoutParameters are those of RP-Initiated Logout §2 that have an effect.
var LogoutParameters = []string{"id_token_hint", "client_id", "post_logout_redirect_uri", "state"}

// Logout is a valid request to sign out.
type Logout struct {
	// Return is where the browser goes afterwards, or nil.
	Return *Callback
	// present is what lives on in the browser that asks.
	present []session.Origin
	hinted  session.Hinted
	hasHint bool
}

// CheckLogout checks a request to the end-session endpoint, from a browser whose
// sign-in may be nil. A hint that is not ours does not stop the logout, but it
// stops the redirect (RP-Initiated Logout §4).
func (p *Provider) CheckLogout(ctx context.Context, parameters url.Values, browser *session.Browser) (*Logout, error) {
	hint, err := p.Tokens.ReadID(ctx, parameters.Get("id_token_hint"))
	if err != nil && !errors.Is(err, token.ErrInvalidID) {
		return nil, err
	}
	logout, clientID, uri := new(Logout), parameters.Get("client_id"), parameters.Get("post_logout_redirect_uri")
	if logout.present, err = p.Sessions.Origins(ctx, browser); err != nil {
		return nil, err
	}
	if logout.hasHint = hint != nil; logout.hasHint {
		if clientID = cmp.Or(clientID, hint.Audience); clientID != hint.Audience {
			return nil, refusal.New(refusal.Invalid, "The id_token_hint was issued to another client")
		}
		if logout.hinted, err = p.Sessions.Trace(ctx, hint); err != nil {
			return nil, err
		}
		if client.IsSelfRegistered(clientID) { // Its word ends its own session, and no other.
			logout.hinted.Origin = nil
		}
	}
	if uri == "" {
		return logout, nil
	}
	if client.IsSelfRegistered(clientID) { // Its address could be anyone's.
		return logout, nil
	}
	if clientID == "" || hint == nil && parameters.Get("id_token_hint") != "" {
		p.Refusals.Record(ctx, diagnosis.Refusal{
			ClientID: clientID, Endpoint: "logout", Rule: "id_token_hint", Sent: uri,
			Message: "The browser was not sent back: that needs an ID token of this server, or a client_id alone.",
		})
		return logout, nil
	}
	if len(parameters.Get("state")) > maxRequestBytes {
		return nil, refusal.Newf(refusal.Invalid, "The state must be at most %d bytes", maxRequestBytes)
	}
	asking, err := p.Clients.Get(ctx, clientID)
	if err != nil && !refusal.Is(err, refusal.NotFound) {
		return nil, err
	}
	if err != nil || !client.Matches(client.ReturnURIs(asking), uri) {
		return nil, breach{
			error: refusal.New(refusal.Invalid, "The app's post_logout_redirect_uri is not registered for it"),
			rule:  diagnosis.PostLogoutURI, sent: uri, clientID: clientID,
		}
	}
	logout.Return = &Callback{URI: uri, Parameters: url.Values{}}
	if state := parameters.Get("state"); state != "" {
		logout.Return.Parameters.Set("state", state)
	}
	return logout, nil
}

// NeedsConfirmation reports whether the user must be asked, because nothing
// shows that the request comes from an app of this very browser.
func (l *Logout) NeedsConfirmation() bool {
	return len(l.present) > 0 && (l.hinted.Origin == nil || !slices.Contains(l.present, *l.hinted.Origin))
}

// Reaches reports whether there is anything to end.
func (l *Logout) Reaches() bool { return len(l.present) > 0 || l.hinted != session.Hinted{} }

// SignOut ends all that the browser has, and the session that the hint names.
// A request that brings no sign-in, as from an app's server or a frame, ends the hint's.
func (p *Provider) SignOut(ctx context.Context, l *Logout) error {
	if !l.Reaches() && (l.hasHint || caller.From(ctx).BrowserID != "") { // An earlier try may have ended it.
		return p.Sessions.ConfirmEnded(ctx)
	}
	origins := l.present
	if len(origins) == 0 && l.hinted.Origin != nil {
		origins = []session.Origin{*l.hinted.Origin}
	}
	if err := p.Sessions.SignOut(ctx, origins); err != nil || !l.hinted.Outlives(origins) {
		return err
	}
	return p.Sessions.End(ctx, l.hinted.SessionID, revocation.Logout)
}
