package provider

import (
	"errors"
	"net/http"
	"net/url"

	"github.com/ory/fosite"

	"github.com/latchkey/latchkey/internal/access/diagnosis"
	"github.com/latchkey/latchkey/internal/access/token"
	"github.com/latchkey/latchkey/verifier/dpop"
)

// keyParameter names, in an authorization request, the key that its code is for (RFC 9449 §10).
const keyParameter = "dpop_jkt"

var errInvalidProof = &fosite.RFC6749Error{ErrorField: "invalid_dpop_proof", CodeField: http.StatusBadRequest}

func explainProof(err error) error {
	if wrong, ok := errors.AsType[dpop.Error](err); ok {
		return errInvalidProof.WithHint(wrong.Error() + ".")
	}
	return err
}

// proofOf returns the proof of a request to one of our endpoints, or nil if it has none.
func (p *Provider) proofOf(r *http.Request) (*dpop.Proof, error) {
	if len(r.Header["Dpop"]) == 0 {
		return nil, nil
	}
	proof, err := dpop.Check(r.Header, dpop.Request{Method: r.Method, URL: p.Tokens.Issuer + r.URL.Path})
	return proof, explainProof(err)
}

// boundTo returns the thumbprint of the key that the grant is for, or "".
func (e *exchange) boundTo() string {
	switch {
	case e.presented != nil:
		return e.presented.Confirmation.Thumbprint
	case e.code != nil:
		return e.code.State.Key
	case e.subject != nil:
		return e.subject.Confirmation.Thumbprint
	}
	return ""
}

// bind settles the key for a token request's tokens. It runs once the grant has been judged, so that a stranger has
// no proof stored, and before it is spent, so that a thief without the key can neither use it nor end its session.
func (p *Provider) bind(r *http.Request, request fosite.AccessRequester) error {
	proof, err := p.proofOf(r)
	if err != nil {
		return err
	}
	state := exchangeOf(request)
	if proof != nil {
		state.key.Thumbprint = proof.Thumbprint
	}
	switch wrongKey := state.boundTo() != "" && state.boundTo() != state.key.Thumbprint; {
	case proof == nil && stored(request.GetClient()).DPoP:
		return broke(diagnosis.DPoP, "no proof", errInvalidProof.WithHint("The client must send a DPoP proof."))
	case wrongKey && state.subject != nil:
		return badSubject("is bound to a key, so it needs a DPoP proof by that key")
	case wrongKey:
		return fosite.ErrInvalidGrant.WithHint("The grant is bound to a key, so it needs a DPoP proof by that key.")
	case proof == nil:
		return nil
	}
	return explainProof(p.Proofs.Spend(proof))
}

// bindPushed names, in a pushed request, the key of its proof (RFC 9449 §10.1).
func bindPushed(parameters url.Values, proof *dpop.Proof) error {
	if named := parameters.Get(keyParameter); named != "" && named != proof.Thumbprint {
		return errInvalidProof.WithHint("The DPoP proof is not by the key that dpop_jkt names.")
	}
	parameters.Set(keyParameter, proof.Thumbprint)
	return nil
}

// refreshTokenFor binds only a public client's: any other's is bound to its credentials (RFC 9449 §5).
func refreshTokenFor(request fosite.Requester) (string, error) {
	state := exchangeOf(request)
	if request.GetClient().IsPublic() {
		return state.grant.BoundToken(state.key)
	}
	return state.grant.RefreshToken()
}

// schemeOf returns the one under which a token must be sent.
func schemeOf(claims *token.Access) string {
	if claims.Confirmation.Thumbprint != "" {
		return "DPoP"
	}
	return "Bearer"
}
