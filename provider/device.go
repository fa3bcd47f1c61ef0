package provider

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"math/big"
	"net/http"
	"slices"
	"strings"
	"time"
	"unicode"

	"github.com/ory/fosite"

	"github.com/latchkey/latchkey/internal/access/client"
	"github.com/latchkey/latchkey/internal/access/consent"
	"github.com/latchkey/latchkey/internal/access/session"
	"github.com/latchkey/latchkey/internal/platform/refusal"
	"github.com/latchkey/latchkey/internal/platform/ticket"
	"github.com/latchkey/latchkey/storage"
)

const (
	deviceLife   = 10 * time.Minute
	pollInterval = 5 // seconds
	// userCodeLetters spell no words and cannot be mistaken for each other (RFC 8628 §6.1).
	userCodeLetters = "BCDFGHJKLMNPQRSTVWXZ"
	userCodeLength  = 8

	devices ticket.Kind[device] = "device code"
)

var errWrongUserCode = refusal.InvalidField("user_code", "This code is wrong, has expired or has been used")

// device is what a device code stands for.
type device struct {
	Scope    []string        `json:"scope"`
	Audience []string        `json:"audience"`
	Deadline storage.Instant `json:"deadline"`
	Interval int64           `json:"interval"`
	PolledAt storage.Instant `json:"polled_at,omitzero"`
	// LastPoll is set until the poll at PolledAt has been repeated in the other style.
	LastPoll *poll `json:"last_poll,omitzero"`
	// SignInID is that of the browser which approved.
	SignInID string `json:"sign_in,omitzero"`
	Denied   bool   `json:"denied,omitzero"`
}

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
		DeviceCode: ticket.NewSecret(), VerificationURI: p.Tokens.Issuer + "/device", ExpiresIn: int64(deviceLife.Seconds()), Interval: pollInterval,
	}
	// The row outlives the code, so that a late poll is told that it has expired.
	started := devices.New(answer.DeviceCode, request.Client.GetID(), 2*deviceLife, device{
		Scope: request.GrantedScope, Audience: request.GrantedAudience, Deadline: storage.Now().Add(deviceLife), Interval: pollInterval,
	})
	for err = storage.ErrDuplicate; errors.Is(err, storage.ErrDuplicate); {
		if answer.UserCode, err = newUserCode(); err == nil {
			started.Alias = p.aliasOf(answer.UserCode)
			err = p.storeFor(ctx, request.Client, started.Insert)
		}
	}
	answer.VerificationURIComplete = answer.VerificationURI + "?user_code=" + answer.UserCode
	return answer, err
}

func (p *Provider) deviceRequest(ctx context.Context, r *http.Request) (request *fosite.Request, err error) {
	if err := checkSizes(r.PostForm); err != nil {
		return nil, err
	}
	request = fosite.NewRequest()
	if request.Client, err = p.engine.AuthenticateClient(ctx, r, r.PostForm); err != nil {
		return nil, err
	}
	if !slices.Contains(request.Client.GetGrantTypes(), client.GrantDevice) {
		return nil, fosite.ErrUnauthorizedClient.WithHint("The client does not have the grant " + client.GrantDevice + ".")
	}
	request.SetRequestedScopes(strings.Fields(r.PostForm.Get("scope")))
	request.SetRequestedAudience(requestedAudience(r.PostForm))
	for _, scope := range request.RequestedScope {
		if !slices.Contains(request.Client.GetScopes(), scope) {
			return nil, fosite.ErrInvalidScope.WithHintf("The scope %.64s is not one of the client's.", scope)
		}
	}
	grantRequested(request)
	return request, exactAudiences(request.Client.GetAudience(), request.RequestedAudience)
}

func newUserCode() (string, error) {
	letters := make([]byte, userCodeLength)
	for i := range letters {
		pick, err := rand.Int(rand.Reader, big.NewInt(int64(len(userCodeLetters))))
		if err != nil {
			return "", err
		}
		letters[i] = userCodeLetters[pick.Int64()]
	}
	return string(letters[:userCodeLength/2]) + "-" + string(letters[userCodeLength/2:]), nil
}

// aliasOf forgives case, spaces and dashes. It is keyed, since a user code is short enough to guess.
func (p *Provider) aliasOf(userCode string) string {
	return p.Vault.Digest("user code " + strings.Map(func(r rune) rune {
		if unicode.IsLetter(r) {
			return unicode.ToUpper(r)
		}
		return -1
	}, userCode))
}

// DeviceRequest is what a device asks for.
type DeviceRequest struct {
	Client          *storage.Client
	Scope, Audience []string
}

// FindDevice returns the request behind a user code.
func (p *Provider) FindDevice(ctx context.Context, browser *session.Browser, userCode string) (*DeviceRequest, error) {
	return p.onUserCode(ctx, browser, userCode, func(context.Context, storage.Handle, *ticket.Ticket[device]) error { return nil })
}

// DecideDevice records the user's answer, which uses the user code up.
func (p *Provider) DecideDevice(ctx context.Context, browser *session.Browser, userCode string, allow bool) (*DeviceRequest, error) {
	return p.onUserCode(ctx, browser, userCode, func(ctx context.Context, tx storage.Handle, found *ticket.Ticket[device]) error {
		found.Alias, found.State.Denied = "", !allow
		if allow {
			found.UserID, found.State.SignInID = browser.User.ID, browser.Session.ID
			allowed := storage.Consent{UserID: found.UserID, ClientID: found.ClientID, Scope: found.State.Scope, Audience: found.State.Audience}
			if err := consent.Give(ctx, tx, allowed); err != nil {
				return err
			}
		}
		return found.Save(ctx, tx)
	})
}

// onUserCode is the one path that looks a user code up. Wrong ones are limited (RFC 8628 §5.1).
func (p *Provider) onUserCode(ctx context.Context, browser *session.Browser, userCode string,
	use func(context.Context, storage.Handle, *ticket.Ticket[device]) error,
) (*DeviceRequest, error) {
	var found *ticket.Ticket[device]
	var right bool
	err := p.DB.InTx(ctx, func(ctx context.Context, tx storage.Handle) (err error) {
		right, err = p.Accounts.Throttle.UserCodes(ctx, browser.User.ID).Try(ctx, tx, func() (bool, error) {
			if _, err := tx.Users().Lock(ctx, browser.User.ID); err != nil {
				return false, err
			}
			found, err = devices.FindAlias(ctx, tx, p.aliasOf(userCode))
			if errors.Is(err, storage.ErrNotFound) {
				return false, nil
			}
			return err == nil && found.State.Deadline > storage.Now(), err
		})
		if !right {
			return err
		}
		return use(ctx, tx, found)
	})
	if err != nil || !right {
		return nil, cmp.Or(err, errWrongUserCode)
	}
	asking, err := p.Clients.Get(ctx, found.ClientID)
	return &DeviceRequest{Client: asking, Scope: found.State.Scope, Audience: found.State.Audience}, err
}
