package samlidp

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/latchkey/latchkey/internal/access/authrequest"
	"github.com/latchkey/latchkey/internal/access/client"
	"github.com/latchkey/latchkey/internal/access/diagnosis"
	"github.com/latchkey/latchkey/internal/access/session"
	"github.com/latchkey/latchkey/internal/identity/account"
	"github.com/latchkey/latchkey/internal/platform/saml"
	"github.com/latchkey/latchkey/storage"
)

// maxSuspendedBytes keeps a request within the 8 KiB that proxies allow a URL.
const maxSuspendedBytes = 6500

// Requests are the sign-ins to SAML apps that wait for their user.
var Requests = authrequest.Kind[Request]{Path: "/saml/resume", Envelope: "SAML request"}

// Request is a validated request for an assertion.
type Request struct {
	saml.Request
	ClientID  string            `json:"client"`
	StartedAt storage.Timestamp `json:"started_at"`

	app app
}

func (r Request) Client() *storage.Client { return r.app.Client }

func (r Request) NeedsSecondFactor() bool { return r.MFAClass != "" || r.app.RequireMFA }

// Receive validates an app's AuthnRequest, and suspends it.
func (s *Service) Receive(ctx context.Context, m *saml.Message) (suspended string, err error) {
	a, err := s.sender(ctx, loginEndpoint, m)
	if err != nil {
		return "", err
	}
	request, err := a.local.ReadRequest(a.metadata, m)
	if err != nil {
		return "", s.refuse(ctx, a, loginEndpoint, err)
	}
	return s.suspend(ctx, a, request)
}

// Start is Receive for a sign-in that the app has not asked for.
func (s *Service) Start(ctx context.Context, clientID, relayState string) (suspended string, err error) {
	a, err := s.appByID(ctx, clientID)
	if err != nil {
		return "", err
	}
	request, err := saml.Unsolicited(a.metadata, relayState)
	if err != nil {
		return "", s.refuse(ctx, a, loginEndpoint, err)
	}
	return s.suspend(ctx, a, request)
}

func (s *Service) suspend(ctx context.Context, a app, request saml.Request) (string, error) {
	now := storage.Now()
	suspended, err := Requests.Suspend(s.Vault, Request{Request: request, ClientID: a.ID, StartedAt: now}, now)
	if len(suspended) > maxSuspendedBytes {
		return "", s.refuse(ctx, a, loginEndpoint, errors.New("its RelayState and its ACS URL together are too long"))
	}
	return suspended, err
}

// Resume returns a suspended request, if its ACS URL is still registered.
func (s *Service) Resume(ctx context.Context, suspended string) (request Request, err error) {
	if request, err = Requests.Resume(s.Vault, suspended); err == nil {
		request.app, err = s.appByID(ctx, request.ClientID)
	}
	if err == nil && !slices.Contains(request.app.metadata.LoginURLs(), request.ACSURL) {
		err = s.refuse(ctx, request.app, loginEndpoint, saml.UnknownACSError{URL: request.ACSURL})
	}
	return request, err
}

// Respond returns the signed response for a browser session, which may be nil. It fails with session.ErrSignedOut if
// the user must sign in, and otherwise as forwardauth.Service.Issue does.
func (s *Service) Respond(
	ctx context.Context, request Request, browser *session.BrowserSession, pickedOrg string,
) (saml.Delivery, error) {
	if browser == nil || request.ForceAuthn && !browser.SignedInFor(request.StartedAt) {
		return saml.Delivery{}, session.ErrSignedOut
	}
	if err := browser.Actor().RequireSelf(); err != nil { // An assertion could not tell the app of the impersonation.
		return saml.Delivery{}, err
	}
	a := request.app
	asked := session.Request{Client: a.Client, StepUp: request.MFAClass != ""}.WithPickedOrg(pickedOrg)
	_, err := s.Sessions.CheckBrowser(ctx, browser, asked)
	if err == nil {
		err = s.Sessions.CheckRequiredActions(browser.Subject, a.Client, request.StartedAt)
	}
	var issued *session.IssuedSession
	if err == nil {
		issued, err = s.Sessions.OpenSAMLSession(ctx, browser, asked)
	}
	if err != nil {
		s.Journal.RecordDenial(ctx, a.ID, loginEndpoint, err)
		return saml.Delivery{}, err
	}
	row, nameID := issued.Session, client.SAMLNameID(a.Client, issued.User)
	login := saml.Login{
		NameID: nameID, NameIDIsEmail: a.NameID == client.NameIDEmail, SessionIndex: sessionIndex(row.ID, nameID),
		WithPassword:    slices.Contains(row.Methods, account.MethodPassword),
		AuthenticatedAt: row.AuthenticatedAt.Time(), SessionEndsAt: row.ExpiresAt().Time().Truncate(time.Second),
	}
	attributes := issued.Source.Attributes()
	for _, name := range slices.Sorted(maps.Keys(attributes)) {
		login.Attributes = append(login.Attributes, saml.Attribute{Name: name, Values: attributes[name]})
	}
	s.Journal.RecordSignIn(diagnosis.FlowSAML, issued.Source, nil)
	return a.local.Respond(a.metadata, request.Request, login)
}

// Refuse returns a signed response that has a status instead of an assertion.
func (r Request) Refuse(status saml.Status) (saml.Delivery, error) {
	return r.app.local.Refuse(r.app.metadata, r.Request, status)
}

// sessionIndex ties a session's ID to the NameID that the app got with it. A logout can then be checked against that
// NameID even after the user has changed their email address.
func sessionIndex(sessionID, nameID string) string {
	return fmt.Sprintf("%s.%.8x", sessionID, sha256.Sum256([]byte(nameID)))
}
