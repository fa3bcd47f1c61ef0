package connector

import (
	"cmp"
	"context"
	"errors"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"github.com/coreos/go-oidc/v3/oidc"
	"golang.org/x/oauth2"
	"golang.org/x/oauth2/clientcredentials"
	"golang.org/x/sync/singleflight"

	"github.com/latchkey/latchkey/internal/platform/fetch"
	"github.com/latchkey/latchkey/internal/platform/refusal"
)

// Provider is an upstream to which the browser is sent. It caches discovery and keys.
type Provider struct {
	*Settings
	preset preset
	client *http.Client

	discovering singleflight.Group
	discovered  atomic.Pointer[endpoints]
	// secretInBody remembers that a provider has refused Basic authentication and taken the other.
	secretInBody atomic.Bool
}

var _ interface {
	RedirectConnector
	RefreshConnector
	LogoutConnector
} = (*Provider)(nil)

func newOAuth(s *Settings) Connector {
	return &Provider{Settings: s, preset: presets[s.Type], client: fetch.ForOperators(s.roots())}
}

func (p *Provider) LoginURL(ctx context.Context, request Request, state, hint string) (string, error) {
	at, err := p.endpoints(ctx)
	if err != nil {
		return "", err
	}
	config, err := p.config(at, request.RedirectURI)
	if err != nil {
		return "", err
	}
	extra := url.Values{}
	for name, value := range p.preset.parameters {
		extra.Add(name, value)
	}
	if p.Type == TypeOIDC && slices.Contains(config.Scopes, oidc.ScopeOfflineAccess) {
		extra.Add("prompt", "consent") // OpenID Connect Core §11
	}
	if request.Afresh {
		for name, value := range p.preset.afresh {
			extra.Add(name, value)
		}
	}
	if at.keys != nil {
		extra.Set("nonce", request.Nonce)
	}
	if hint != "" && at.keys != nil && p.Type != TypeApple {
		extra.Set("login_hint", hint)
	} else if hint != "" && p.Type == TypeGitHub {
		extra.Set("login", hint)
	}
	if p.Type == TypeGoogle && len(p.Domains) == 1 && p.Domains[0] != "gmail.com" {
		extra.Set("hd", p.Domains[0]) // only a help in choosing the account: the claim decides
	}
	var options []oauth2.AuthCodeOption
	for name, values := range extra {
		options = append(options, oauth2.SetAuthURLParam(name, strings.Join(values, " ")))
	}
	if !p.preset.noPKCE {
		options = append(options, oauth2.S256ChallengeOption(request.Verifier))
	}
	// Apple does not read a plus as a space.
	return strings.ReplaceAll(config.AuthCodeURL(state, options...), "+", "%20"), nil
}

func (p *Provider) State(callback url.Values) string { return callback.Get("state") }

func (p *Provider) HandleCallback(
	ctx context.Context, request Request, callback url.Values,
) (Person, Credential, error) {
	at, err := p.endpoints(ctx)
	if err == nil {
		err = p.checkCallback(at, callback)
	}
	if err != nil {
		return Person{}, Credential{}, err
	}
	token, err := p.exchange(ctx, at, request, callback.Get("code"))
	if err != nil {
		return Person{}, Credential{}, err
	}
	person, id, err := p.person(ctx, at, token, request.checkNonce)
	if err == nil && request.Afresh && p.Type == TypeOIDC {
		err = request.checkAge(id)
	}
	if p.Type == TypeApple {
		addAppleName(&person, callback.Get("user"))
	}
	credential := Credential{RefreshToken: token.RefreshToken, GroupsInIDToken: id.has(p.roleClaim())}
	if p.Type == TypeGitHub && token.RefreshToken == "" && token.Expiry.IsZero() {
		credential.AccessToken = token.AccessToken
	}
	return person, credential, err
}

func (p *Provider) checkCallback(at *endpoints, callback url.Values) error {
	// A provider that sends the browser on to another must not get that one's code (RFC 9207 §2.4).
	issuer, code := callback.Get("iss"), callback.Get("error")
	if (callback.Has("iss") && at.Issuer != "" || at.SendsIssuer && code == "") && !p.isOwnIssuer(at, issuer) {
		return invalidAnswer("the answer names the issuer %.300q", issuer)
	}
	switch code {
	case "":
		if callback.Get("code") == "" {
			return invalidAnswer("the answer has no code")
		}
		return nil
	case "access_denied", "user_cancelled_authorize", "consent_required", "login_required", "interaction_required",
		"admin_policy_enforced":
		return refusal.New(refusal.AccessDenied, "The sign-in with "+p.Title()+" was cancelled or refused there")
	}
	return faultf(Token, "the provider sent the browser back with the error %.64q: %.200q", code,
		callback.Get("error_description"))
}

func (p *Provider) isOwnIssuer(at *endpoints, issuer string) bool {
	if before, after, templated := strings.Cut(at.Issuer, anyTenant); templated {
		return strings.HasPrefix(issuer, before) && strings.HasSuffix(issuer, after)
	}
	return issuer == at.Issuer
}

func (p *Provider) exchange(ctx context.Context, at *endpoints, request Request, code string) (*oauth2.Token, error) {
	var options []oauth2.AuthCodeOption
	if !p.preset.noPKCE {
		options = append(options, oauth2.VerifierOption(request.Verifier))
	}
	return p.token(ctx, at, request.RedirectURI,
		func(ctx context.Context, config *oauth2.Config) (*oauth2.Token, error) {
			return config.Exchange(ctx, code, options...)
		})
}

// token calls the token endpoint. Discovery does not say which way of sending the secret
// this client is registered for, so if Basic is refused the other is tried. That spends nothing.
func (p *Provider) token(
	ctx context.Context, at *endpoints, redirectURI string,
	call func(context.Context, *oauth2.Config) (*oauth2.Token, error),
) (*oauth2.Token, error) {
	config, err := p.config(at, redirectURI)
	if err != nil {
		return nil, err
	}
	ctx, style := oidc.ClientContext(ctx, p.client), &config.Endpoint.AuthStyle
	if *style = cmp.Or(*style, oauth2.AuthStyleInHeader); p.secretInBody.Load() {
		*style = oauth2.AuthStyleInParams
	}
	token, err := call(ctx, config)
	answer, answered := errors.AsType[*oauth2.RetrieveError](err)
	if answered && *style == oauth2.AuthStyleInHeader && !refusesGrant(answer) &&
		answer.Response.StatusCode < http.StatusTooManyRequests {
		*style = oauth2.AuthStyleInParams
		if token, err = call(ctx, config); err == nil {
			p.secretInBody.Store(true)
		}
	}
	return token, tokenError(err)
}

func refusesGrant(answer *oauth2.RetrieveError) bool {
	return answer.Response.StatusCode < http.StatusTooManyRequests && slices.Contains([]string{
		"invalid_grant", "access_denied", "interaction_required", "login_required", "consent_required",
		"admin_policy_enforced",                                               // Google's
		"bad_verification_code", "bad_refresh_token", "unverified_user_email", // GitHub's
	}, answer.ErrorCode)
}

// tokenError leaves the answer's body out, which could repeat what was sent.
func tokenError(err error) error {
	answer, answered := errors.AsType[*oauth2.RetrieveError](err)
	switch {
	case err == nil:
		return nil
	case !answered:
		return faultOf(Token, err)
	case refusesGrant(answer):
		return ErrRefused
	case answer.Response.StatusCode == http.StatusUnauthorized || slices.Contains(
		[]string{"invalid_client", "unauthorized_client", "incorrect_client_credentials"}, answer.ErrorCode):
		return faultf(Secret, "the provider refuses the client id or its secret (%d %.64q)",
			answer.Response.StatusCode, answer.ErrorCode)
	}
	return faultf(Token, "the token endpoint answers %d %.64q", answer.Response.StatusCode, answer.ErrorCode)
}

func (p *Provider) MinRefreshInterval() time.Duration { return p.preset.recheckPause }

func (p *Provider) Refresh(
	ctx context.Context, subject string, credential Credential, save func(Credential) error,
) (Person, error) {
	at, err := p.endpoints(ctx)
	if err != nil {
		return Person{}, err
	}
	token := &oauth2.Token{AccessToken: credential.AccessToken}
	if credential.RefreshToken != "" {
		token, err = p.token(ctx, at, "", func(ctx context.Context, config *oauth2.Config) (*oauth2.Token, error) {
			return p.refresh(ctx, config, credential.RefreshToken)
		})
		if err == nil && token.RefreshToken != "" && token.RefreshToken != credential.RefreshToken {
			credential.RefreshToken = token.RefreshToken
			err = save(credential)
		}
		if err != nil {
			return Person{}, err
		}
	}
	person, err := p.recheckedPerson(ctx, at, token, credential)
	if refusal.Is(err, refusal.AccessDenied) || errors.Is(err, errOtherIssuer) ||
		err == nil && person.Subject != "" && person.Subject != subject {
		return Person{}, ErrRefused // OpenID Connect Core §12.2
	}
	return person, err
}

// refresh borrows another grant's request, since the library's own refresh cannot send a scope.
func (p *Provider) refresh(ctx context.Context, config *oauth2.Config, refreshToken string) (*oauth2.Token, error) {
	request := clientcredentials.Config{
		ClientID: config.ClientID, ClientSecret: config.ClientSecret,
		TokenURL: config.Endpoint.TokenURL, AuthStyle: config.Endpoint.AuthStyle,
		EndpointParams: url.Values{"grant_type": {"refresh_token"}, "refresh_token": {refreshToken}},
	}
	if p.Type == TypeMicrosoft { // which sends an ID token only if asked
		request.Scopes = config.Scopes
	}
	return request.Token(ctx)
}

// recheckedPerson allows for a refresh that brings no ID token.
func (p *Provider) recheckedPerson(
	ctx context.Context, at *endpoints, token *oauth2.Token, credential Credential,
) (Person, error) {
	if at.keys == nil || token.Extra("id_token") != nil && token.Extra("id_token") != "" {
		person, _, err := p.person(ctx, at, token, nil)
		return person, err
	}
	if len(p.MapRoles) == 0 || at.UserinfoURL == "" || p.preset.idTokenOnly {
		return Person{GroupsUnknown: true}, nil
	}
	info, err := p.userinfo(ctx, at, token.AccessToken)
	return Person{
		Subject: info.text("sub"), Groups: info.list(p.roleClaim()),
		GroupsUnknown: credential.GroupsInIDToken && !info.has(p.roleClaim()),
	}, err
}
