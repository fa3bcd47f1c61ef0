package provider

import (
	"cmp"
	"context"
	"errors"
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

// DeviceResponse is the response to a device authorization request (RFC 8628 §3.2).
type DeviceResponse struct {
	DeviceCode              string `json:"device_code"`
	UserCode                string `json:"user_code"`
	VerificationURI         string `json:"verification_uri"`
	VerificationURIComplete string `json:"verification_uri_complete"`
	ExpiresIn               int64  `json:"expires_in"`
	Interval                int64  `json:"interval"`
}

// StartDevice handles a request to the device authorization endpoint.
func (p *Provider) StartDevice(ctx context.Context, r *http.Request) (DeviceResponse, error) {
	request, err := p.deviceRequest(ctx, r)
	if err != nil {
		return DeviceResponse{}, err
	}
	response := DeviceResponse{
		VerificationURI: p.Tokens.Issuer + "/device",
		ExpiresIn:       int64(authorization.DeviceCodeTTL.Seconds()), Interval: authorization.PollInterval,
	}
	params := authorization.DeviceRequest{
		Scope: request.GrantedScope, Audience: request.GrantedAudience,
		DroppedScope:  droppedScopes(strings.Fields(r.PostForm.Get("scope")), request.GrantedScope),
		AudienceNamed: len(request.RequestedAudience) > 0,
		StepUp:        isStepUp(strings.Fields(r.PostForm.Get("acr_values"))),
		Org:           namedOrg(storedClient(request.Client), r.PostForm),
	}
	response.DeviceCode, response.UserCode, err = p.Authorizations.StartDevice(
		ctx, storedClient(request.Client), params)
	response.VerificationURIComplete = response.VerificationURI + "?user_code=" + response.UserCode
	return response, err
}

func (p *Provider) deviceRequest(ctx context.Context, r *http.Request) (request *fosite.Request, err error) {
	if err := checkSizes(r.PostForm); err != nil {
		return nil, err
	}
	request = fosite.NewRequest()
	if request.Client, err = p.authenticateCurrent(ctx, r); err != nil {
		return nil, err
	}
	if !slices.Contains(request.Client.GetGrantTypes(), client.GrantDevice) {
		return nil, errGrantNotAllowed(client.GrantDevice)
	}
	if err := checkNamedOrg(storedClient(request.Client), r.PostForm); err != nil {
		return nil, err
	}
	if err := p.addDefaultResource(storedClient(request.Client), r.PostForm); err != nil {
		return nil, err
	}
	request.Client = p.clientForResource(request.Client, requestedAudience(r.PostForm))
	scopes, err := p.userScopes(ctx, "device", storedClient(request.Client), strings.Fields(r.PostForm.Get("scope")))
	if err != nil {
		return nil, err
	}
	request.SetRequestedScopes(scopes)
	if err := setRequestedAudience(request, r.PostForm); err != nil {
		return nil, err
	}
	grantRequested(request)
	return request, nil
}

// DeviceAuthorization is a device's request, as one user would approve it.
type DeviceAuthorization struct {
	session.Request
	// Membership is the one that the tokens will be for, or nil.
	Membership *storage.Membership
}

// FindDevice returns the request that a user code belongs to. It fails with session.ErrSingleFactor if the user must
// step up first, with a session.RequiredAction if they must do that first, and with session.ErrSeveralOrgs if they must
// pick an organisation. If an access rule refuses the user, it fails with an *AccessDeniedError. The user code stays
// valid, because the user may have another account.
func (p *Provider) FindDevice(
	ctx context.Context, browser *session.BrowserSession, userCode, pickedOrg string,
) (device DeviceAuthorization, err error) {
	found, err := p.Authorizations.FindUserCode(ctx, browser.User.ID, userCode)
	if err != nil {
		return device, err
	}
	policyRequest, err := p.devicePolicyRequest(ctx, found)
	if err != nil {
		return device, err
	}
	device.Request = policyRequest.WithPickedOrg(pickedOrg)
	device.Membership, err = p.Sessions.CheckBrowser(ctx, browser, device.Request)
	device.Org = device.Membership.OrgIDs().String()
	if err == nil || errors.Is(err, session.ErrSeveralOrgs) {
		requestedAt := found.State.Deadline.Add(-authorization.DeviceCodeTTL)
		return device, cmp.Or(p.Sessions.CheckRequiredActions(browser.Subject, device.Client, requestedAt), err)
	}
	if refusal.Is(err, refusal.AccessDenied) {
		err = Denied(device.Client, err)
	}
	return device, err
}

// DecideDevice records the user's decision, and consumes the user code. allowed is the result of FindDevice, or nil if
// the user denies the device.
func (p *Provider) DecideDevice(
	ctx context.Context, browser *session.BrowserSession, userCode string, allowed *session.Request,
) (*session.Request, error) {
	if allowed != nil {
		if err := p.Documents.MarkUsed(ctx, allowed.Client); err != nil {
			return nil, err
		}
	}
	found, err := p.Authorizations.DecideUserCode(ctx, browser, userCode, allowed)
	if err != nil {
		return nil, err
	}
	return p.devicePolicyRequest(ctx, found)
}

func (p *Provider) devicePolicyRequest(
	ctx context.Context, found *ticket.Ticket[authorization.Device],
) (*session.Request, error) {
	app, err := p.Documents.Known(ctx, found.ClientID)
	if err != nil {
		return nil, err
	}
	state := found.State
	policyRequest := p.newPolicyRequest(app, state.Audience, state.Scope, state.Audience, state.AudienceNamed)
	policyRequest.StepUp, policyRequest.Org = state.StepUp, state.Org
	return &policyRequest, nil
}
