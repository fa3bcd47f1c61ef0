package storage

import "context"

// UnprovenUsers is the table of accounts that registered themselves and have proved no address since.
type UnprovenUsers struct{ h Handle }

// UnprovenUsers returns the table.
func (h Handle) UnprovenUsers() UnprovenUsers { return UnprovenUsers{h} }

// Add lists a new user. If their address is verified, that is only the word of a provider.
func (t UnprovenUsers) Add(ctx context.Context, user *User) error {
	return t.h.exec(ctx,
		t.h.writer.NewRaw("INSERT INTO unproven_users (user_id, asserted) VALUES (?, ?)", user.ID, user.EmailVerified))
}

// Has reports whether a user is unproven. Schema 5 verifies an address and leaves its row.
func (t UnprovenUsers) Has(ctx context.Context, user *User) (listed bool, err error) {
	err = t.h.scan(ctx, t.h.reader.NewRaw(
		"SELECT EXISTS (SELECT 1 FROM unproven_users WHERE user_id = ? AND (asserted OR NOT ?))",
		user.ID, user.EmailVerified), &listed)
	return listed, err
}

// Delete takes a user off the list for good.
func (t UnprovenUsers) Delete(ctx context.Context, userID int64) error {
	return t.h.deleteOfUser(ctx, "unproven_users", userID)
}
