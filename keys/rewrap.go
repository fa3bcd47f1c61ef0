package keys

import (
	"context"

	"github.com/latchkey/latchkey/internal/platform/audit"
	"github.com/latchkey/latchkey/storage"
)

// ChangeSecret wraps the sealing keys under a new secret, all or none, and
// reports whether that was still to do. It adds a fresh sealing key, so that
// the old secret and an old dump together open nothing that is sealed later.
func ChangeSecret(ctx context.Context, db *storage.DB, previous, secret string) (changed bool, err error) {
	from, err := wrapperFor(previous)
	if err != nil {
		return false, err
	}
	to, err := wrapperFor(secret)
	if err != nil {
		return false, err
	}
	err = db.InTx(ctx, func(ctx context.Context, tx storage.Handle) error {
		if err := tx.Lock(ctx, "keys"); err != nil {
			return err
		}
		rows, err := tx.SealingKeys().All(ctx)
		if err != nil || len(rows) == 0 {
			return err
		}
		if _, stale := decrypt(to, rows[0].Wrapped, sealingLabel(rows[0].ID)); stale == nil {
			return nil
		}
		for _, row := range rows {
			key, err := decrypt(from, row.Wrapped, sealingLabel(row.ID))
			if err != nil {
				return ErrWrongSecret
			}
			row.Wrapped = encrypt(to, nil, key, sealingLabel(row.ID))
			if err := tx.SealingKeys().Update(ctx, row); err != nil {
				return err
			}
		}
		if err := tx.SealingKeys().Insert(ctx, newSealingKey(to, rows[len(rows)-1].ID+1)); err != nil {
			return err
		}
		changed = true
		return audit.Record(ctx, tx, audit.Event{Action: audit.SecretChanged})
	})
	return changed && err == nil, err
}
