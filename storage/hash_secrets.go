package storage

import (
	"context"

	"github.com/uptrace/bun"
)

// A password hash that needs a secret starts with this label and the secret's id. An index depends on both.
const (
	HashSecretLabel    = "{secret:"
	HashSecretIDLength = 16
)

// HashSecret is a pepper or a key that imported password hashes need.
type HashSecret struct {
	bun.BaseModel `bun:"table:hash_secrets"`

	ID     string `bun:",pk"`
	Sealed []byte
}

// HashSecrets is the table of those secrets.
type HashSecrets struct{ h Handle }

// HashSecrets returns the table.
func (h Handle) HashSecrets() HashSecrets { return HashSecrets{h} }

// Insert stores a secret.
func (t HashSecrets) Insert(ctx context.Context, secret *HashSecret) error {
	return t.h.exec(ctx, t.h.writer.NewInsert().Model(secret))
}

// ByID finds a secret.
func (t HashSecrets) ByID(ctx context.Context, id string) (*HashSecret, error) {
	secret := new(HashSecret)
	return secret, t.h.scan(ctx, t.h.reader.NewSelect().Model(secret).Where("id = ?", id))
}

// DeleteUnusedHashSecrets deletes the secrets that no user's hash needs any more.
func (db *DB) DeleteUnusedHashSecrets(ctx context.Context) error {
	var unused []string
	err := db.scan(ctx, db.reader.NewRaw(`SELECT s.id FROM hash_secrets AS s WHERE NOT EXISTS (SELECT 1 FROM users
		WHERE substr(password_hash, 1, 8) = '{secret:' AND substr(password_hash, 9, 16) = s.id || '')`), &unused)
	if err != nil || len(unused) == 0 {
		return err
	}
	// No hash ever comes to need a secret that is stored already.
	return db.InTx(ctx, func(ctx context.Context, tx Handle) error {
		return tx.exec(ctx, tx.writer.NewDelete().Table("hash_secrets").Where("id IN (?)", bun.List(unused)))
	})
}
