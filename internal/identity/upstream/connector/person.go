package connector

import (
	"context"
	"crypto/subtle"
	"errors"
	"fmt"
	"net/http"
	"strconv"
	"time"

	"github.com/coreos/go-oidc/v3/oidc"
	"golang.org/x/oauth2"

	"github.com/latchkey/latchkey/internal/platform/fetch"
	"github.com/latchkey/latchkey/internal/platform/refusal"
)

// clockSkew is how far a provider's clock may be from ours.
const clockSkew = 2 * time.Minute

var errOtherIssuer = invalidAnswer("the token is another issuer's")

func invalidAnswer(format string, args ...any) error {
	return fmt.Errorf("%w: %s", ErrInvalidAnswer, fmt.Sprintf(format, args...))
}

// checkNonce ties an ID token to the request.
func (r Request) checkNonce(id claims) error {
	if subtle.ConstantTimeCompare([]byte(id.text("nonce")), []byte(r.Nonce)) != 1 {
		return invalidAnswer("the ID token has another nonce")
	}
	return nil
}

// checkAge is for a provider that was told max_age=0. One that gives no auth_time, as Dex, has to be believed.
func (r Request) checkAge(id claims) error {
	at, err := strconv.ParseFloat(id.text("auth_time"), 64)
	if err == nil && time.Unix(int64(at), 0).Before(r.StartedAt.Add(-clockSkew)) {
		return refusal.New(refusal.AccessDenied, "The provider did not ask you to sign in again: sign out there first")
	}
	return nil
}

// person reads who a token is for, and returns its ID token's claims too. check, if set, judges those.
func (p *Provider) person(
	ctx context.Context, at *endpoints, token *oauth2.Token, check func(claims) error,
) (person Person, id claims, err error) {
	switch p.Type {
	case TypeGitHub:
		person, err = p.githubPerson(ctx, at, token.AccessToken)
	case TypeOAuth2:
		var info claims
		info, err = p.userinfo(ctx, at, token.AccessToken)
		if person.Subject = info.text("sub", "id"); p.SubjectClaim != "" {
			person.Subject = info.text(p.SubjectClaim)
		}
		p.describe(&person, info)
	default:
		raw, _ := token.Extra("id_token").(string)
		if id, err = p.verifyID(ctx, at, raw); err == nil && check != nil {
			err = check(id)
		}
		if err == nil {
			person, err = p.openIDPerson(ctx, at, token.AccessToken, id)
		}
	}
	if err == nil && person.Subject == "" {
		err = faultf(Userinfo, "the provider names no subject for the user")
	}
	return person, id, err
}

// openIDPerson asks userinfo only for what the ID token lacks.
func (p *Provider) openIDPerson(ctx context.Context, at *endpoints, accessToken string, id claims) (Person, error) {
	person := Person{Subject: id.text("sub"), SessionID: id.text("sid")}
	p.describe(&person, id)
	lacksGroups := len(p.MapRoles) > 0 && !id.has(p.roleClaim())
	if (lacksGroups || !id.has("email_verified") || person.Email == "") && at.UserinfoURL != "" &&
		!p.preset.idTokenOnly {
		info, err := p.userinfo(ctx, at, accessToken)
		if err != nil {
			return person, err
		}
		if info.text("sub") != person.Subject { // OpenID Connect Core §5.3.2
			return person, invalidAnswer("userinfo is about someone else")
		}
		p.describe(&person, info)
	}
	if p.preset.amend == nil {
		return person, nil
	}
	err := p.preset.amend(p.Settings, &person, id)
	return person, err
}

func (p *Provider) userinfo(ctx context.Context, at *endpoints, accessToken string) (claims, error) {
	body, _, err := fetch.Get(ctx, p.client, at.UserinfoURL, accessToken)
	// A token that has just been issued proves the user, so only GitHub's lasting ones can be dead.
	if p.Type == TypeGitHub && errors.Is(err, fetch.StatusError(http.StatusUnauthorized)) {
		return nil, ErrRefused
	}
	var info claims
	if err == nil {
		info, err = parseClaims(body)
	}
	if err != nil {
		return nil, faultOf(Userinfo, err)
	}
	return info, nil
}

// signedPayload hands go-oidc a payload whose signature has been checked.
type signedPayload []byte

func (s signedPayload) VerifySignature(context.Context, string) ([]byte, error) { return s, nil }

// signed checks a token's signature and issuer, and returns its claims and go-oidc's verifier for the rest.
// go-oidc's own key set cannot tell an outage from a forgery, and refetches for every forgery.
func (p *Provider) signed(ctx context.Context, at *endpoints, token string) (claims, *oidc.IDTokenVerifier, error) {
	payload, key, err := at.keys.Verify(ctx, token)
	if errors.Is(err, fetch.ErrBadSignature) {
		return nil, nil, invalidAnswer("the token is missing, or %v", err)
	}
	if err != nil {
		return nil, nil, faultOf(Keys, err)
	}
	c, err := parseClaims(payload)
	if err != nil {
		return nil, nil, invalidAnswer("the token's claims are not a JSON object")
	}
	own := c.text("iss") == at.Issuer || p.Type == TypeGoogle && "https://"+c.text("iss") == at.Issuer
	if p.Type == TypeMicrosoft {
		own = p.isMicrosoftIssuer(c, key.Issuer)
	}
	if !own {
		return nil, nil, errOtherIssuer
	}
	config := &oidc.Config{ClientID: p.ClientID, SkipIssuerCheck: true}
	for _, algorithm := range fetch.Algorithms {
		config.SupportedSigningAlgs = append(config.SupportedSigningAlgs, string(algorithm))
	}
	return c, oidc.NewVerifier(at.Issuer, signedPayload(payload), config), nil
}

func (p *Provider) verifyID(ctx context.Context, at *endpoints, token string) (claims, error) {
	id, verifier, err := p.signed(ctx, at, token)
	if err != nil {
		return nil, err
	}
	verified, err := verifier.Verify(ctx, token)
	switch party := id.text("azp"); {
	case err != nil:
		return nil, invalidAnswer("%.300s", err)
	case party != p.ClientID && (party != "" || len(verified.Audience) > 1): // OpenID Connect Core §3.1.3.7
		return nil, invalidAnswer("the ID token was issued to another client")
	}
	return id, nil
}

// VerifyLogout reads a logout token (OpenID Connect Back-Channel Logout 1.0 §2.6).
func (p *Provider) VerifyLogout(ctx context.Context, token string) (Logout, error) {
	at, err := p.endpoints(ctx)
	if err != nil {
		return Logout{}, err
	}
	if at.keys == nil {
		return Logout{}, invalidAnswer("the provider signs no tokens")
	}
	_, verifier, err := p.signed(ctx, at, token)
	if err != nil {
		return Logout{}, err
	}
	verified, err := verifier.VerifyLogout(ctx, token)
	if err != nil {
		return Logout{}, invalidAnswer("%.300s", err)
	}
	if age := time.Since(verified.IssuedAt); age > LogoutLife || age < -clockSkew {
		return Logout{}, invalidAnswer("the logout token was not issued just now")
	}
	return Logout{TokenID: verified.TokenID, Subject: verified.Subject, SessionID: verified.SessionID}, nil
}
