package provider

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"time"

	"github.com/go-jose/go-jose/v4/jwt"
	"github.com/ory/fosite"

	"github.com/latchkey/latchkey/internal/access/client"
	"github.com/latchkey/latchkey/internal/access/diagnosis"
	"github.com/latchkey/latchkey/internal/access/token"
	"github.com/latchkey/latchkey/internal/platform/fetch"
	"github.com/latchkey/latchkey/internal/platform/refusal"
	"github.com/latchkey/latchkey/storage"
)

const (
	assertionType = "urn:ietf:params:oauth:client-assertion-type:jwt-bearer"
	// longestAssertion bounds how long a spent jti must be remembered.
	longestAssertion = time.Hour
	assertionLeeway  = 30 * time.Second
)

// AssertionAlgorithms are those that private_key_jwt takes.
var AssertionAlgorithms = fetch.Algorithms

func badAssertion(why string) error {
	return fosite.ErrInvalidClient.WithHint("The client assertion " + why + ".")
}

// authenticateAssertion is private_key_jwt (RFC 7523 §3), or a workload's JWT. fosite's own
// needs one fixed algorithm per client, and lets one client use up another's jti.
func (p *Provider) authenticateAssertion(ctx context.Context, r *http.Request, form url.Values) (fosite.Client, error) {
	text := form.Get("client_assertion")
	if form.Get("client_assertion_type") != assertionType || len(text) > token.MaxBytes {
		return nil, badAssertion("must be a JWT of at most 8 KiB, of the type " + assertionType)
	}
	var claims jwt.Claims
	signed, err := jwt.ParseSigned(text, AssertionAlgorithms)
	if err != nil || signed.UnsafeClaimsWithoutVerification(&claims) != nil {
		return nil, badAssertion("is not a JWT signed with a supported algorithm")
	}
	found, err := p.asserting(ctx, form.Get("client_id"), claims)
	if err == nil {
		err = p.checkSignature(ctx, stored(found), text)
	}
	switch {
	case errors.Is(err, fosite.ErrNotFound), errors.Is(err, fetch.ErrBadSignature):
		return nil, badAssertion("is not signed by a key of the client")
	case err != nil:
		return nil, err
	case stored(found).WorkloadIssuer != "":
		return found, p.checkWorkload(stored(found), claims)
	}
	return found, p.spendAssertion(ctx, r, stored(found), claims)
}

// asserting returns the client that an assertion claims to be from. Keys come only from what that has registered.
func (p *Provider) asserting(ctx context.Context, named string, claims jwt.Claims) (fosite.Client, error) {
	if claims.Issuer == claims.Subject {
		return clientStore{p}.GetClient(ctx, claims.Subject)
	}
	if named != "" {
		return clientStore{p}.GetClient(ctx, named)
	}
	switch workloads, err := p.Clients.Workloads(ctx, claims.Issuer, claims.Subject); {
	case err != nil:
		return nil, failure{err}
	case len(workloads) > 1:
		return nil, badAssertion("fits several clients: send a client_id")
	case len(workloads) == 1:
		return p.appOf(workloads[0]), nil
	}
	return nil, fosite.ErrNotFound
}

// checkSignature takes keys that cannot be had for an outage, so that the client drops no token. The cause
// would tell a stranger about our network.
func (p *Provider) checkSignature(ctx context.Context, c *storage.Client, text string) error {
	err := p.Keys.Verify(ctx, c, text)
	if err == nil || errors.Is(err, fetch.ErrBadSignature) {
		return err
	}
	p.Refusals.Record(ctx, diagnosis.Refusal{
		ClientID: c.ID, Endpoint: "token", Rule: "keys", Message: "The client's keys could not be had: " + err.Error(),
	})
	return failure{&refusal.Error{
		Code: refusal.Unavailable, Message: "The client's keys could not be fetched; try again",
		RetryAfter: 2 * time.Second,
	}}
}

func isSolelyFor(claims jwt.Claims, audience string) bool {
	return len(claims.Audience) == 1 && claims.Audience[0] == audience
}

// checkWorkload lets a JWT be used again, as a pod does.
func (p *Provider) checkWorkload(c *storage.Client, claims jwt.Claims) error {
	switch {
	case claims.Issuer != c.WorkloadIssuer:
		return badAssertion(fmt.Sprintf("has the iss %.150q, which is not the workload's issuer", claims.Issuer))
	case claims.Subject != c.WorkloadSubject:
		return badAssertion(fmt.Sprintf("has the sub %.200q, which is not the workload's subject", claims.Subject))
	case !isSolelyFor(claims, p.Tokens.Issuer):
		return badAssertion("must have " + p.Tokens.Issuer + " as its only aud")
	case claims.Expiry == nil || claims.ValidateWithLeeway(jwt.Expected{}, assertionLeeway) != nil:
		return badAssertion("must be current, and have an exp")
	}
	return nil
}

// isForUs closes the audience injection of CVE-2025-27371: another server can give a client
// our endpoints as its own, but not our issuer.
func (p *Provider) isForUs(r *http.Request, c *storage.Client, claims jwt.Claims) bool {
	issuer := p.Tokens.Issuer
	if c.Type == "" { // as it was released
		return slices.ContainsFunc([]string{issuer, issuer + "/oauth2/token", issuer + r.URL.Path},
			claims.Audience.Contains)
	}
	// ChatGPT sends the token endpoint.
	return isSolelyFor(claims, issuer) || client.DocumentHost(c.ID) != "" && isSolelyFor(claims, issuer+"/oauth2/token")
}

func (p *Provider) spendAssertion(ctx context.Context, r *http.Request, c *storage.Client, claims jwt.Claims) error {
	now := time.Now()
	switch {
	case claims.ID == "" || claims.Expiry == nil ||
		claims.Expiry.Time().After(now.Add(longestAssertion+assertionLeeway)):
		return badAssertion("needs a jti, and an exp within an hour")
	case !p.isForUs(r, c, claims) ||
		claims.ValidateWithLeeway(jwt.Expected{Issuer: c.ID, Subject: c.ID, Time: now}, assertionLeeway) != nil:
		return badAssertion("must be current, with the client id as iss and sub, and only " + p.Tokens.Issuer +
			" as aud")
	}
	err := p.Pending.SpendAssertion(ctx, c, claims.ID, claims.Expiry.Time().Sub(now)+2*assertionLeeway)
	if errors.Is(err, storage.ErrDuplicate) {
		return badAssertion("has been used before")
	}
	return err
}
