package keys

import (
	"context"

	"github.com/latchkey/latchkey/internal/platform/audit"
	"github.com/latchkey/latchkey/storage"
)

// ChangeSecret rewraps all sealing keys under a new secret in one transaction, and reports false if there was nothing
// to do. It also adds a sealing key, so that the old secret and an old dump cannot open values sealed later.
func ChangeSecret(ctx context.Context, db *storage.DB, previous, secret string) (changed bool, err error) {
	from, err := newWrapper(previous)
	if err != nil {
		return false, err
	}
	to, err := newWrapper(secret)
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
		if _, openErr := decrypt(to, rows[0].Wrapped, sealingLabel(rows[0].ID)); openErr == nil {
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
