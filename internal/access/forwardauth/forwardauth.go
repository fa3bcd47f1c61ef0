// Package forwardauth signs browsers in to apps behind a reverse proxy. The sign-in's cookie never leaves
// the issuer's host. Each origin gets a pass of its own, for a code that only the browser which set out can spend:
//
//	the app ─▶ issuer /login/app/proxy ─▶ the app's /.latchkey/callback ─▶ the app
//	   sets the binding    ↕ /login          spends the code, sets the pass
package forwardauth

import (
	"context"
	"errors"
	"slices"

	"github.com/latchkey/latchkey/internal/access/client"
	"github.com/latchkey/latchkey/internal/access/diagnosis"
	"github.com/latchkey/latchkey/internal/access/session"
	"github.com/latchkey/latchkey/internal/access/token"
	"github.com/latchkey/latchkey/internal/platform/refusal"
	"github.com/latchkey/latchkey/internal/platform/set"
	"github.com/latchkey/latchkey/keys"
	"github.com/latchkey/latchkey/storage"
)

// Endpoint names forward auth among a client's refusals.
const Endpoint = "forward-auth"

// Service holds the rules for apps behind a proxy.
type Service struct {
	DB       *storage.DB
	Vault    *keys.Vault
	Sessions *session.Service
	Refusals *diagnosis.Journal
}

// App is one origin of a proxy client.
type App struct {
	Client *storage.Client
	Origin client.Origin
}

// App finds the origin that a request's host names.
func (s *Service) App(ctx context.Context, clientID, host string) (App, error) {
	found, err := s.Sessions.Clients.Managed(ctx, clientID)
	if refusal.Is(err, refusal.NotFound) || err == nil && found.Type != client.TypeProxy {
		const message = "There is no client of the type proxy with this id"
		s.Refusals.Log(ctx,
			diagnosis.Refusal{ClientID: clientID, Endpoint: Endpoint, Rule: diagnosis.UnknownClient, Message: message})
		return App{}, refusal.New(refusal.Invalid, message)
	} else if err != nil {
		return App{}, err
	}
	origins := client.Origins(found)
	if at := slices.IndexFunc(origins, func(origin client.Origin) bool { return origin.HasHost(host) }); at >= 0 {
		return App{Client: found, Origin: origins[at]}, nil
	}
	const message = "The host is not one of the client's origins"
	s.Refusals.Record(ctx, diagnosis.Refusal{
		ClientID: clientID, Endpoint: Endpoint, Rule: diagnosis.RedirectURI, Message: message,
		Sent: origins[0].Scheme + "://" + host,
	})
	return App{}, refusal.New(refusal.Forbidden, message)
}

// Needs is what the proxy asks of a user, beyond the client's rule.
type Needs struct {
	Roles       []string `json:"roles,omitempty"`
	Permissions []string `json:"permissions,omitempty"`
	MFA         bool     `json:"mfa,omitzero"`
}

// admit returns a refusal of the access policy, one with the code AccessDenied for the needs, or nil.
func (s *Service) admit(
	ctx context.Context, app App, needs Needs, subject session.Subject, signIn session.SignIn,
) error {
	err := s.Sessions.CheckPolicy(ctx, subject, signIn, session.Request{Client: app.Client, StepUp: needs.MFA})
	lacks := !set.Includes(subject.User.Roles, needs.Roles) || !set.Includes(subject.Permissions, needs.Permissions)
	if lacks && (err == nil || errors.Is(err, session.ErrSingleFactor)) {
		return refusal.New(refusal.AccessDenied, "This page needs a role or permission that you lack")
	}
	return err
}

// Holder is the user behind a pass.
type Holder struct {
	session.Subject
	Pass *token.Pass
}

// Check returns whom a cookie lets into an app now.
func (s *Service) Check(ctx context.Context, app App, needs Needs, cookie string) (Holder, error) {
	pass, err := s.Sessions.Tokens.ReadPass(ctx, cookie)
	if err != nil {
		return Holder{}, err
	}
	if pass.ClientID != app.Client.ID || pass.Origin != app.Origin.String() {
		return Holder{}, token.ErrInvalidPass
	}
	subject, signIn, err := s.Sessions.CheckPass(ctx, pass)
	if err != nil {
		return Holder{}, err
	}
	switch err = s.admit(ctx, app, needs, subject, signIn); {
	case refusal.Is(err, refusal.Disabled), refusal.Is(err, refusal.Unverified), refusal.Is(err, refusal.SSORequired):
		err = token.ErrInvalidPass // The sign-in itself no longer counts.
	}
	return Holder{Subject: subject, Pass: pass}, err
}
