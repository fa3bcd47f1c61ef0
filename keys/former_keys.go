package keys

import (
	"cmp"
	"context"
	"crypto/x509"
	"errors"
	"regexp"
	"slices"

	"github.com/latchkey/latchkey/internal/platform/audit"
	"github.com/latchkey/latchkey/internal/platform/refusal"
	"github.com/latchkey/latchkey/storage"
)

var idPattern = regexp.MustCompile(`^[0-9a-f]{16}$`)

func formerLabel(algorithm, id string) string { return "public " + algorithm + " key " + id }

// saveFormerKey stores the public part of a key that is being removed, if its tokens are accepted as hints.
func (k *keyTx) saveFormerKey(ctx context.Context, row *storage.Key, requirements []Requirement) error {
	i := slices.IndexFunc(requirements, func(required Requirement) bool {
		return string(required.Algorithm) == row.Algorithm && required.HintLifetime > 0
	})
	if i < 0 {
		return nil
	}
	key, err := unseal(k.vault, row)
	if err != nil {
		return err
	}
	public, err := x509.MarshalPKIXPublicKey(key.verifyWith)
	if err != nil {
		return err
	}
	return k.tx.FormerKeys().Insert(ctx, &storage.FormerKey{
		ID: row.ID, Algorithm: row.Algorithm, Sealed: k.vault.Seal(public, formerLabel(row.Algorithm, row.ID)),
		ExpiresAt: row.RetiredAt.Add(requirements[i].HintLifetime),
	})
}

func (k *keyTx) revokeFormerKey(ctx context.Context, id string) error {
	err := storage.ErrNotFound
	if idPattern.MatchString(id) {
		err = k.tx.FormerKeys().Delete(ctx, id)
	}
	if errors.Is(err, storage.ErrNotFound) {
		return refusal.New(refusal.NotFound, "There is no key "+refusal.Quote(id))
	}
	if err != nil {
		return err
	}
	return audit.Record(ctx, k.tx, audit.Event{Action: audit.KeyRevoked, Detail: id})
}

// VerifyHint is like [Set.Verify], but also accepts a key that has been removed from the ring. Use it only for a token
// that grants nothing, such as an id_token_hint.
func (r *Ring) VerifyHint(ctx context.Context, token, typ string, algorithms ...Algorithm) ([]byte, error) {
	set, err := r.Current(ctx)
	if err != nil {
		return nil, err
	}
	var lookupErr error
	payload, err := set.verify(token, typ, algorithms, func(id string) (key *Key) {
		if key = set.ByID(id); key == nil && idPattern.MatchString(id) {
			key, lookupErr = r.lookupFormerKey(ctx, id)
		}
		return key
	})
	return payload, cmp.Or(lookupErr, err)
}

func (r *Ring) lookupFormerKey(ctx context.Context, id string) (*Key, error) {
	row, err := r.db.FormerKeys().ByID(ctx, id)
	if errors.Is(err, storage.ErrNotFound) {
		return nil, ErrInvalidToken
	}
	if err != nil {
		return nil, err
	}
	encoded, err := r.vault.Open(row.Sealed, formerLabel(row.Algorithm, row.ID))
	if err != nil {
		return nil, err
	}
	public, err := x509.ParsePKIXPublicKey(encoded)
	if err != nil {
		return nil, err
	}
	return &Key{ID: row.ID, Algorithm: Algorithm(row.Algorithm), verifyWith: public}, nil
}
