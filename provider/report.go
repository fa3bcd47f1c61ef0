package provider

import (
	"context"
	"errors"
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"strings"

	"github.com/go-jose/go-jose/v4/jwt"

	"github.com/latchkey/latchkey/internal/access/client"
	"github.com/latchkey/latchkey/internal/access/diagnosis"
	"github.com/latchkey/latchkey/internal/access/session"
	"github.com/latchkey/latchkey/internal/platform/refusal"
)

// breach is an error with what the operator needs to know of it, and the caller must not.
type breach struct {
	error
	rule diagnosis.Rule
	sent string
	// clientID is set where the request does not name its client.
	clientID string
}

func (b breach) Unwrap() error { return b.error }

func broke(rule diagnosis.Rule, sent string, err error) error {
	return breach{error: err, rule: rule, sent: sent}
}

const quotedBytes = 64

// routine are the errors that are no fault of the app or its registration.
var routine = []string{
	"login_required", "consent_required", "interaction_required", "access_denied", "expired_token",
	string(refusal.BadCredentials), string(refusal.MFAInvalid), string(refusal.Throttled), string(refusal.Locked),
}

// Report tells the operator why a request to an endpoint was refused. Other errors are logged where they end.
func (p *Provider) Report(ctx context.Context, endpoint string, r *http.Request, err error) {
	if err == nil || errors.Is(err, errPending) || errors.Is(err, errSlowDown) {
		return
	}
	refused := diagnosis.Refusal{Endpoint: endpoint, ClientID: namedClient(r)}
	if callback, ok := errors.AsType[*Callback](err); ok {
		refused.ClientID, err = callback.clientID, callback.cause
	}
	answer, other := Explain(err)
	switch ours := refusal.From(other); {
	case answer != nil:
		refused.Rule, refused.Message = diagnosis.Rule(answer.ErrorField), Describe(answer)
	case ours == nil, ours.Code == refusal.Unavailable, ours.Code == refusal.Internal:
		return
	default:
		refused.Rule, refused.Message = diagnosis.Rule(ours.Code), ours.Message
	}
	if denial, ok := errors.AsType[*session.Denial](err); ok { // It is listed under the client or API whose rule it is.
		refused.Rule, refused.ClientID = diagnosis.RuleOf(denial.Unverified), denial.Client.ID
		refused.Sent = strconv.FormatInt(denial.UserID, 10)
	}
	if known, ok := errors.AsType[breach](err); ok {
		refused.Rule, refused.Sent = known.rule, known.sent
		if known.clientID != "" {
			refused.ClientID = known.clientID
		}
	}
	if (refused.Rule == diagnosis.Credentials || refused.Rule == diagnosis.NoCredentials) && answer != nil &&
		answer.HintField == "" { // The caller is not told which of several causes it was.
		refused.Message = "The client did not prove who it is."
	}
	if refused.Rule == diagnosis.Audience && client.SharesAudience([]string{refused.Sent}, []string{p.Audience}) {
		refused.Rule = "first_party_audience" // for which no fix is offered
	}
	for _, secret := range secretsIn(r) {
		// A message quotes only the start of a value.
		hide := strings.NewReplacer(secret, "…", secret[:min(len(secret), quotedBytes)], "…")
		refused.Sent, refused.Message = hide.Replace(refused.Sent), hide.Replace(refused.Message)
	}
	if slices.Contains(routine, string(refused.Rule)) {
		p.Refusals.Log(ctx, refused)
	} else {
		p.Refusals.Record(ctx, refused)
	}
}

// namedClient returns the client that a request claims to be, even if its parameters were refused.
func namedClient(r *http.Request) string {
	if id, _, ok := r.BasicAuth(); ok {
		decoded, err := url.QueryUnescape(id)
		if err != nil || strings.Contains(decoded, " ") {
			return id
		}
		return decoded
	}
	if id := r.Form.Get("client_id"); id != "" {
		return id
	}
	var claims jwt.Claims
	if signed, err := jwt.ParseSigned(r.Form.Get("client_assertion"), AssertionAlgorithms); err == nil &&
		signed.UnsafeClaimsWithoutVerification(&claims) == nil {
		return claims.Subject
	}
	return r.URL.Query().Get("client_id")
}

// secretsIn returns a request's credentials, which a confused client may repeat in other parameters.
func secretsIn(r *http.Request) []string {
	const shortest = 8
	_, basic, _ := r.BasicAuth()
	secrets := []string{basic, r.Form.Get("client_secret"), r.Form.Get("password"), r.Form.Get("code_verifier")}
	return slices.DeleteFunc(secrets, func(secret string) bool { return len(secret) < shortest })
}
