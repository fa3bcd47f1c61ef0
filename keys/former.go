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

// remember keeps the public half of a retired key that is being removed, if its tokens can still come back as hints.
func (e *edit) remember(ctx context.Context, row *storage.Key, needs []Need) error {
	i := slices.IndexFunc(needs, func(need Need) bool {
		return string(need.Algorithm) == row.Algorithm && need.HintLife > 0
	})
	if i < 0 {
		return nil
	}
	key, err := unseal(e.vault, row)
	if err != nil {
		return err
	}
	public, err := x509.MarshalPKIXPublicKey(key.verifyWith)
	if err != nil {
		return err
	}
	return e.tx.FormerKeys().Insert(ctx, &storage.FormerKey{
		ID: row.ID, Algorithm: row.Algorithm, Sealed: e.vault.Seal(public, formerLabel(row.Algorithm, row.ID)),
		ExpiresAt: row.RetiredAt.Add(needs[i].HintLife),
	})
}

// forget deletes a former key that has leaked.
func (e *edit) forget(ctx context.Context, id string) error {
	err := storage.ErrNotFound
	if idPattern.MatchString(id) {
		err = e.tx.FormerKeys().Delete(ctx, id)
	}
	if errors.Is(err, storage.ErrNotFound) {
		return refusal.New(refusal.NotFound, "There is no key "+refusal.Quote(id))
	}
	if err != nil {
		return err
	}
	return audit.Record(ctx, e.tx, audit.Event{Action: audit.KeyRevoked, Detail: id})
}

// VerifyHint is [Set.Verify] for a token that grants nothing, and so may be signed by a key that has left the ring.
func (r *Ring) VerifyHint(ctx context.Context, token, typ string, algorithms ...Algorithm) ([]byte, error) {
	set, err := r.Current(ctx)
	if err != nil {
		return nil, err
	}
	var fault error
	payload, err := set.verify(token, typ, algorithms, func(id string) (key *Key) {
		if key = set.ByID(id); key == nil && idPattern.MatchString(id) {
			key, fault = r.former(ctx, id)
		}
		return key
	})
	return payload, cmp.Or(fault, err)
}

func (r *Ring) former(ctx context.Context, id string) (*Key, error) {
	row, err := r.db.FormerKeys().ByID(ctx, id)
	if errors.Is(err, storage.ErrNotFound) {
		return nil, ErrNotAuthentic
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
