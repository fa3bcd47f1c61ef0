package storage

import (
	"context"

	"github.com/uptrace/bun"
)

// TOTPFactor is a user's authenticator app.
type TOTPFactor struct {
	bun.BaseModel `bun:"table:totp_factors"`

	UserID int64 `bun:",pk"`
	Sealed []byte
	// Confirmed is false until the user has entered a valid code.
	Confirmed bool
	// LastStep is the time step of the last code that was used. Codes of that step and earlier steps are rejected.
	LastStep  int64
	CreatedAt Timestamp
}

type recoveryCode struct {
	bun.BaseModel `bun:"table:recovery_codes"`

	UserID int64
	Hash   string
}

// Factors covers the tables of authenticator apps and recovery codes. Lock the user before you write to them.
type Factors struct{ h Handle }

func (h Handle) Factors() Factors { return Factors{h} }

func (t Factors) TOTP(ctx context.Context, userID int64) (*TOTPFactor, error) {
	factor := new(TOTPFactor)
	return factor, t.h.scan(ctx, t.h.reader.NewSelect().Model(factor).Where("user_id = ?", userID))
}

// TOTPSince returns when the user began to set up their confirmed authenticator app, or 0 if they have none.
func (t Factors) TOTPSince(ctx context.Context, userID int64) (since Timestamp, err error) {
	err = t.h.scan(ctx, t.h.reader.NewRaw(
		"SELECT coalesce(max(created_at), 0) FROM totp_factors WHERE user_id = ? AND confirmed", userID), &since)
	return since, err
}

// PutTOTP stores a user's authenticator app, and replaces any earlier one.
func (t Factors) PutTOTP(ctx context.Context, factor *TOTPFactor) error {
	return t.h.exec(ctx, t.h.writer.NewInsert().Model(factor).On("CONFLICT (user_id) DO UPDATE").
		Set("sealed = EXCLUDED.sealed, confirmed = EXCLUDED.confirmed").
		Set("last_step = EXCLUDED.last_step, created_at = EXCLUDED.created_at"))
}

func (t Factors) ReplaceRecoveryCodes(ctx context.Context, userID int64, hashes []string) error {
	if err := t.h.deleteOfUser(ctx, "recovery_codes", userID); err != nil {
		return err
	}
	rows := mapSlice(hashes, func(hash string) recoveryCode { return recoveryCode{UserID: userID, Hash: hash} })
	return insertRows(ctx, t.h, rows)
}

// ConsumeRecoveryCode deletes a code, and reports whether the user had it.
func (t Factors) ConsumeRecoveryCode(ctx context.Context, userID int64, hash string) (bool, error) {
	deleted, err := t.h.execCount(ctx,
		t.h.writer.NewDelete().Table("recovery_codes").Where("user_id = ? AND hash = ?", userID, hash))
	return deleted > 0, err
}

// AnyRecoveryHash returns the hash of one of a user's recovery codes, or "" if they have none.
func (t Factors) AnyRecoveryHash(ctx context.Context, userID int64) (hash string, err error) {
	err = t.h.scan(ctx, t.h.reader.NewRaw(
		"SELECT coalesce(min(hash), '') FROM recovery_codes WHERE user_id = ?", userID), &hash)
	return hash, err
}

func (t Factors) CountRecoveryCodes(ctx context.Context, userID int64) (count int, err error) {
	err = t.h.scan(ctx, t.h.reader.NewSelect().Table("recovery_codes").ColumnExpr("count(*)").
		Where("user_id = ?", userID), &count)
	return count, err
}

// DeleteTOTP removes a user's authenticator app and recovery codes.
func (t Factors) DeleteTOTP(ctx context.Context, userID int64) error {
	if err := t.h.deleteOfUser(ctx, "totp_factors", userID); err != nil {
		return err
	}
	return t.ReplaceRecoveryCodes(ctx, userID, nil)
}

// Any reports whether a user has a confirmed authenticator app or a passkey.
func (t Factors) Any(ctx context.Context, userID int64) (found bool, err error) {
	err = t.h.scan(ctx, t.h.reader.NewRaw("SELECT "+hasFactor("?0"), userID), &found)
	return found, err
}

// hasFactor is the SQL condition that the user with an ID has a second factor.
func hasFactor(userID string) string {
	return "(EXISTS (SELECT 1 FROM totp_factors WHERE user_id = " + userID + " AND confirmed) " +
		"OR EXISTS (SELECT 1 FROM passkeys WHERE user_id = " + userID + "))"
}

// HasTOTP reports whether a user has a confirmed authenticator app.
func (t Factors) HasTOTP(ctx context.Context, userID int64) (bool, error) {
	return t.h.exists(ctx, "SELECT 1 FROM totp_factors WHERE user_id = ? AND confirmed", userID)
}
