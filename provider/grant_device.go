package provider

import (
	"cmp"
	"context"
	"errors"
	"net/http"

	"github.com/ory/fosite"
	"github.com/ory/fosite/handler/oauth2"

	"github.com/latchkey/latchkey/internal/access/authorization"
	"github.com/latchkey/latchkey/internal/access/session"
	"github.com/latchkey/latchkey/storage"
)

// RFC 8628 §3.5.
var (
	errPending       = deviceError("authorization_pending", "The user has not answered yet.")
	errSlowDown      = deviceError("slow_down", "Poll less often: add 5 seconds to the interval.")
	errDeviceExpired = deviceError("expired_token", "The device code has expired.")
	errDeviceDenied  = deviceError("access_denied", "The user refused the request, or may not use this app.")
	errNoDevice      = fosite.ErrInvalidGrant.WithHint("The device code is unknown or has been used.")
)

func deviceError(name, description string) error {
	return &fosite.RFC6749Error{ErrorField: name, DescriptionField: description, CodeField: http.StatusBadRequest}
}

// deviceGrant is the device code (RFC 8628 §3.4), for which fosite has no handler.
type deviceGrant struct {
	*Provider
	helper *oauth2.HandleHelper
}

func (g deviceGrant) decide(ctx context.Context, request fosite.AccessRequester) error {
	text := request.GetRequestForm().Get("device_code")
	if text == "" {
		return fosite.ErrInvalidRequest.WithHint("The parameter device_code is missing.")
	}
	found, err := g.Pending.FindDevice(ctx, text)
	switch {
	case errors.Is(err, storage.ErrNotFound), err == nil && found.ClientID != request.GetClient().GetID():
		return errNoDevice
	case err != nil:
		return err
	case found.State.Denied:
		return errDeviceDenied
	case found.State.Deadline <= storage.Now():
		return errDeviceExpired
	case found.State.SignInID == "":
		return g.notePoll(ctx, text)
	}
	exchangeOf(request).device = found
	return cmp.Or(stillAllowed(g.toward(request.GetClient(), found.State.Audience), found.State.Scope,
		found.State.Audience),
		withinGrant(found.State.Audience, request.GetRequestedAudience()))
}

// notePoll returns the answer to a device that has to wait.
func (g deviceGrant) notePoll(ctx context.Context, text string) error {
	r, _ := ctx.Value(fosite.RequestContextKey).(*http.Request)
	switch tooSoon, err := g.Pending.NotePoll(ctx, text, r.Header.Get("Authorization") == ""); {
	case errors.Is(err, storage.ErrNotFound):
		return errNoDevice
	case err != nil:
		return err
	case tooSoon:
		return errSlowDown
	}
	return errPending
}

func (g deviceGrant) issue(
	ctx context.Context, request fosite.AccessRequester, response fosite.AccessResponder,
) (err error) {
	state := exchangeOf(request)
	found := state.device.State
	narrow(request, found.Scope, found.Audience)
	narrow(request, nil, request.GetRequestedAudience())
	policy := g.policyFor(request, found.Audience, found.AudienceNamed)
	policy.StepUp = found.StepUp
	state.grant, err = g.Sessions.OpenFromSignIn(ctx, session.SignInGrant{
		UserID: state.device.UserID, SignInID: found.SignInID, Scope: found.Scope, Audience: found.Audience,
		OnOtherDevice: true, Policy: policy, AllowedClaims: found.AllowedClaims,
		Redeem: authorization.RedeemDevice(state.device),
	})
	if errors.Is(err, authorization.ErrDeviceCodeUsed) {
		return errNoDevice
	}
	if err != nil {
		return err
	}
	if _, err := g.helper.IssueAccessToken(ctx, g.AccessTTL, request, response); err != nil {
		return err
	}
	refresh, err := refreshTokenFor(request)
	response.SetExtra("refresh_token", refresh)
	return err
}
