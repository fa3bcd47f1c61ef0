package storage

import (
	"context"

	"github.com/uptrace/bun"
)

type SecretKind string

const (
	StagedTOTP     SecretKind = "totp"
	StagedFastHash SecretKind = "hash"
)

// StagedSecret is a staged user's TOTP secret or fast password hash, which must be converted before it is stored.
type StagedSecret struct {
	bun.BaseModel `bun:"table:staged_secrets"`

	Kind     SecretKind
	Line, ID int64
	Sealed   []byte
}

// StagedHash is the password hash that replaces a staged user's fast hash.
type StagedHash struct {
	bun.BaseModel `bun:"table:staged_hashes"`

	Line int64
	Hash string
}

// EachSecret visits the secrets of a kind in batches.
func (s *Staging) EachSecret(ctx context.Context, kind SecretKind, visit func([]StagedSecret) error) error {
	if err := s.flush(ctx); err != nil {
		return err
	}
	for after := int64(-1); ; {
		var batch []StagedSecret
		err := s.h.scan(ctx, s.h.reader.NewSelect().Model(&batch).Where("kind = ? AND line > ?", kind, after).
			Order("line").Limit(stagingBatch))
		if err != nil || len(batch) == 0 {
			return err
		}
		if err := visit(batch); err != nil {
			return err
		}
		after = batch[len(batch)-1].Line
	}
}

func (s *Staging) PutHashes(ctx context.Context, hashes []StagedHash) error {
	return insertAll(ctx, s.h, &hashes)
}

// UserID returns the id that Insert gave the secret's user.
func (s *Staging) UserID(secret StagedSecret) int64 {
	if secret.ID > 0 {
		return secret.ID
	}
	return s.baseID - secret.ID
}

// InsertFactors stores the users' authenticator apps. Call it after Insert.
func (s *Staging) InsertFactors(ctx context.Context, factors []TOTPFactor) error {
	return insertAll(ctx, s.h, &factors)
}
