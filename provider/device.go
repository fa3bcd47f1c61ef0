package provider

import (
	"context"
	"net/http"
	"slices"
	"strings"

	"github.com/ory/fosite"

	"github.com/latchkey/latchkey/internal/access/authorization"
	"github.com/latchkey/latchkey/internal/access/client"
	"github.com/latchkey/latchkey/internal/access/session"
	"github.com/latchkey/latchkey/internal/platform/refusal"
	"github.com/latchkey/latchkey/internal/platform/ticket"
	"github.com/latchkey/latchkey/storage"
)

// DeviceCodes is the answer to a device authorization request (RFC 8628 §3.2).
type DeviceCodes struct {
	DeviceCode              string `json:"device_code"`
	UserCode                string `json:"user_code"`
	VerificationURI         string `json:"verification_uri"`
	VerificationURIComplete string `json:"verification_uri_complete"`
	ExpiresIn               int64  `json:"expires_in"`
	Interval                int64  `json:"interval"`
}

// StartDevice answers a request to the device authorization endpoint.
func (p *Provider) StartDevice(ctx context.Context, r *http.Request) (DeviceCodes, error) {
	request, err := p.deviceRequest(ctx, r)
	if err != nil {
		return DeviceCodes{}, err
	}
	answer := DeviceCodes{
		VerificationURI: p.Tokens.Issuer + "/device",
		ExpiresIn:       int64(authorization.DeviceLife.Seconds()), Interval: authorization.PollInterval,
	}
	ask := authorization.DeviceAsk{
		Scope: request.GrantedScope, Audience: request.GrantedAudience,
		AudienceNamed: len(request.RequestedAudience) > 0,
		StepUp:        isStepUp(strings.Fields(r.PostForm.Get("acr_values"))),
	}
	answer.DeviceCode, answer.UserCode, err = p.Pending.StartDevice(ctx, stored(request.Client), ask)
	answer.VerificationURIComplete = answer.VerificationURI + "?user_code=" + answer.UserCode
	return answer, err
}

func (p *Provider) deviceRequest(ctx context.Context, r *http.Request) (request *fosite.Request, err error) {
	if err := checkSizes(r.PostForm); err != nil {
		return nil, err
	}
	request = fosite.NewRequest()
	if request.Client, err = p.authenticateNew(ctx, r); err != nil {
		return nil, err
	}
	if !slices.Contains(request.Client.GetGrantTypes(), client.GrantDevice) {
		return nil, errNoGrant(client.GrantDevice)
	}
	request.Client = p.toward(request.Client, requestedAudience(r.PostForm))
	scopes, err := p.userScopes(ctx, "device", stored(request.Client), strings.Fields(r.PostForm.Get("scope")))
	if err != nil {
		return nil, err
	}
	request.SetRequestedScopes(scopes)
	if err := requestAudience(request, r.PostForm); err != nil {
		return nil, err
	}
	grantRequested(request)
	return request, nil
}

// FindDevice returns the request behind a user code. It fails with session.ErrSingleFactor if the user
// has to step up first, and with a *Barred, which the device is told too, if the client is not for them.
func (p *Provider) FindDevice(
	ctx context.Context, browser *session.Browser, userCode string,
) (*session.Request, error) {
	found, err := p.Pending.FindUserCode(ctx, browser.User.ID, userCode)
	if err != nil {
		return nil, err
	}
	asked, err := p.describeDevice(ctx, found)
	if err != nil {
		return nil, err
	}
	barred := p.Sessions.CheckBrowser(ctx, browser, *asked)
	if !refusal.Is(barred, refusal.AccessDenied) {
		return asked, barred
	}
	if _, err := p.Pending.DecideUserCode(ctx, browser, userCode, nil); err != nil {
		return nil, err
	}
	return nil, barredFrom(asked.Client, browser.User, barred, barred)
}

// DecideDevice records the user's answer, which uses the user code up.
func (p *Provider) DecideDevice(
	ctx context.Context, browser *session.Browser, userCode string, allow bool,
) (*session.Request, error) {
	var allowed *storage.Client
	if allow {
		asked, err := p.FindDevice(ctx, browser, userCode)
		if err == nil {
			allowed = asked.Client
			err = p.Documents.NoteUse(ctx, asked.Client)
		}
		if err != nil {
			return asked, err
		}
	}
	found, err := p.Pending.DecideUserCode(ctx, browser, userCode, allowed)
	if err != nil {
		return nil, err
	}
	return p.describeDevice(ctx, found)
}

func (p *Provider) describeDevice(
	ctx context.Context, found *ticket.Ticket[authorization.Device],
) (*session.Request, error) {
	asking, err := p.Documents.Known(ctx, found.ClientID)
	if err != nil {
		return nil, err
	}
	state := found.State
	asked := p.request(asking, state.Audience, state.Scope, state.Audience, state.AudienceNamed)
	asked.StepUp = state.StepUp
	return &asked, nil
}
