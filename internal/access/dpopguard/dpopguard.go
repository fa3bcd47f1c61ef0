// Package dpopguard decides whether a request's sender holds the key that a token is bound to (RFC 9449).
package dpopguard

import (
	"net/http"

	"github.com/latchkey/latchkey/internal/access/token"
	"github.com/latchkey/latchkey/internal/platform/refusal"
	"github.com/latchkey/latchkey/storage"
	"github.com/latchkey/latchkey/verifier/dpop"
)

var (
	// ErrBound refuses a bound token that came as a bearer token.
	ErrBound   = refusal.New(refusal.TokenInvalid, "The token is bound to a key: send it as DPoP, with a proof")
	errUnbound = refusal.New(refusal.TokenInvalid, "The token is not bound to a key: send it as Bearer")
)

// Proofs remembers the proofs that any replica has taken.
type Proofs struct{ DB *storage.DB }

// Spend uses a proof up, or returns dpop.ErrSpent.
func (p Proofs) Spend(proof *dpop.Proof) error {
	first, err := p.DB.SpendProof(proof.ID, storage.At(proof.KeepUntil))
	if err == nil && !first {
		return dpop.ErrSpent
	}
	return err
}

// Presentation is how an access token came to a resource.
type Presentation struct {
	dpop.Request
	// AsDPoP says that it came under that scheme, so that Header must have the proof.
	AsDPoP bool
	Header http.Header
}

// Require refuses a token that did not come the way it must. What is wrong with a proof is a dpop.Error.
func (p Proofs) Require(claims *token.Access, came Presentation) error {
	switch key := claims.Confirmation.Thumbprint; {
	case key == "" && !came.AsDPoP:
		return nil
	case key == "":
		return errUnbound
	case !came.AsDPoP:
		return ErrBound
	}
	proof, err := dpop.Check(came.Header, came.Request)
	if err != nil {
		return err
	}
	if proof.Thumbprint != claims.Confirmation.Thumbprint {
		return dpop.ErrOtherKey
	}
	return p.Spend(proof)
}
