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
	// ErrBound refuses a DPoP-bound token that was sent as a bearer token.
	ErrBound   = refusal.New(refusal.TokenInvalid, "The token is bound to a key: send it as DPoP, with a proof")
	errUnbound = refusal.New(refusal.TokenInvalid, "The token is not bound to a key: send it as Bearer")
)

// Proofs records used DPoP proofs in the database, so that no replica accepts one twice.
type Proofs struct{ DB *storage.DB }

// Consume records a proof as used. It returns dpop.ErrSpent if the proof has been used before.
func (p Proofs) Consume(proof *dpop.Proof) error {
	first, err := p.DB.ConsumeDPoPProof(proof.ID, storage.At(proof.KeepUntil))
	if err == nil && !first {
		return dpop.ErrSpent
	}
	return err
}

// Presentation describes how an access token was sent to a resource.
type Presentation struct {
	dpop.Request
	// AsDPoP is set if the token was sent with the DPoP scheme. Header must then contain the proof.
	AsDPoP bool
	Header http.Header
}

// Verify checks that a bound token has a valid proof, and that an unbound token was sent as Bearer. An invalid proof
// is reported as a dpop.Error.
func (p Proofs) Verify(claims *token.Access, presented Presentation) error {
	switch key := claims.Confirmation.Thumbprint; {
	case key == "" && !presented.AsDPoP:
		return nil
	case key == "":
		return errUnbound
	case !presented.AsDPoP:
		return ErrBound
	}
	proof, err := dpop.Check(presented.Header, presented.Request)
	if err != nil {
		return err
	}
	if proof.Thumbprint != claims.Confirmation.Thumbprint {
		return dpop.ErrOtherKey
	}
	return p.Consume(proof)
}
