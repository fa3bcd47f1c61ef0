package provider

import (
	"cmp"
	"context"
	"errors"
	"net/http"
	"time"

	"github.com/ory/fosite"
	"github.com/ory/fosite/handler/oauth2"

	"github.com/latchkey/latchkey/internal/access/session"
	"github.com/latchkey/latchkey/storage"
)

// pollSlack forgives a client that polls on time over a network that is not.
const pollSlack = time.Second

// RFC 8628 §3.5.
var (
	errPending       = deviceError("authorization_pending", "The user has not answered yet.")
	errSlowDown      = deviceError("slow_down", "Poll less often: add 5 seconds to the interval.")
	errDeviceExpired = deviceError("expired_token", "The device code has expired.")
	errDeviceDenied  = deviceError("access_denied", "The user refused the request.")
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
	found, err := devices.Find(ctx, g.DB.Handle, text)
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
		r, _ := ctx.Value(fosite.RequestContextKey).(*http.Request)
		return g.notePoll(ctx, text, r.Header.Get("Authorization") == "")
	}
	exchangeOf(request).device = found
	return cmp.Or(stillAllowed(request.GetClient(), found.State.Scope, found.State.Audience),
		exactAudiences(found.State.Audience, request.GetRequestedAudience()))
}

// poll is a device's request, and the answer that it got.
type poll struct {
	// InForm says that the client named itself in the form, and not by HTTP Basic.
	InForm  bool `json:"in_form,omitzero"`
	TooSoon bool `json:"too_soon,omitzero"`
}

// note counts a poll, and reports whether it came too soon. Go's x/oauth2 takes
// any error for a wrong style of authentication and asks again at once in the
// other, so such a pair is one poll.
func (d *device) note(inForm bool, now storage.Instant) (tooSoon bool) {
	tooSoon = now < d.PolledAt.Add(time.Duration(d.Interval)*time.Second-pollSlack)
	if last := d.LastPoll; tooSoon && last != nil && last.InForm != inForm {
		d.LastPoll = nil
		return last.TooSoon
	}
	if tooSoon {
		d.Interval = min(d.Interval+pollInterval, int64(deviceLife.Seconds()))
	}
	d.PolledAt, d.LastPoll = now, &poll{InForm: inForm, TooSoon: tooSoon}
	return tooSoon
}

// notePoll returns the answer to a device that has to wait.
func (g deviceGrant) notePoll(ctx context.Context, text string, inForm bool) error {
	answer := errPending
	err := g.DB.InTx(ctx, func(ctx context.Context, tx storage.Handle) error {
		locked, err := devices.Find(ctx, tx, text)
		if err != nil {
			return err
		}
		if locked.State.note(inForm, storage.Now()) {
			answer = errSlowDown
		}
		return locked.Save(ctx, tx)
	})
	if errors.Is(err, storage.ErrNotFound) {
		return errNoDevice
	}
	return cmp.Or(err, answer)
}

func (g deviceGrant) issue(ctx context.Context, request fosite.AccessRequester, response fosite.AccessResponder) (err error) {
	state := exchangeOf(request)
	found := state.device.State
	state.grant, err = g.Sessions.OpenFromSignIn(ctx, session.SignInGrant{
		UserID: state.device.UserID, SignInID: found.SignInID, Scope: found.Scope, Audience: found.Audience, OnOtherDevice: true,
		Policy: g.policy(stored(request.GetClient())),
		Redeem: func(ctx context.Context, tx storage.Handle, _ string) error {
			err := tx.Tickets().Delete(ctx, state.device.Hash)
			if errors.Is(err, storage.ErrNotFound) {
				return errNoDevice
			}
			return err
		},
	})
	if err != nil {
		return err
	}
	narrow(request, found.Scope, found.Audience)
	narrow(request, nil, request.GetRequestedAudience())
	if _, err := g.helper.IssueAccessToken(ctx, g.AccessTTL, request, response); err != nil {
		return err
	}
	refresh, err := state.grant.RefreshToken()
	response.SetExtra("refresh_token", refresh)
	return err
}
