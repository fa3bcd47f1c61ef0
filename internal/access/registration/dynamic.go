package registration

import (
	"context"

	"github.com/latchkey/latchkey/internal/access/client"
	"github.com/latchkey/latchkey/internal/identity/throttle"
	"github.com/latchkey/latchkey/internal/platform/audit"
	"github.com/latchkey/latchkey/internal/platform/refusal"
	"github.com/latchkey/latchkey/storage"
)

// Mode says who may register dynamically.
type Mode string

// The modes.
const (
	Off     Mode = "off"
	ByToken Mode = "token"
	Open    Mode = "open"
)

var (
	errOff = refusal.New(refusal.Closed,
		"Clients cannot register themselves here; the operator can allow it with LATCHKEY_CLIENT_REGISTRATION")
	// RFC 7592 §2.1 answers an unknown client like a wrong token.
	errNotOwner = refusal.New(refusal.TokenInvalid, "The registration access token is not that of this client")
)

// Dynamic is the registration endpoint's rules.
type Dynamic struct {
	Store
	Mode     Mode
	Throttle *throttle.Limiter
}

// Registered is what a client is told of its registration (RFC 7591 §3.2.1, RFC 7592 §3).
type Registered struct {
	ID       string `json:"client_id"`
	IssuedAt int64  `json:"client_id_issued_at"`
	Secret   string `json:"client_secret,omitzero" doc:"Shown once, when it is made."`
	// SecretExpiresAt is 0, for never, if there is a secret.
	SecretExpiresAt *int64 `json:"client_secret_expires_at,omitzero"`
	Token           string `json:"registration_access_token"`
	client.Metadata
}

func describe(row *storage.Registration, token, secret string) (Registered, error) {
	granted, err := client.MetadataOf(row)
	told := Registered{ID: row.ClientID, IssuedAt: row.CreatedAt.Unix(), Secret: secret, Token: token,
		Metadata: granted}
	if granted.HasSecret() {
		told.SecretExpiresAt = new(int64)
	}
	return told, err
}

// settleSecret gives a registration the secret that it lacks, or takes one that it no longer needs.
func settleSecret(row *storage.Registration, granted client.Metadata) (secret string) {
	if !granted.HasSecret() {
		row.SecretHash = nil
	} else if len(row.SecretHash) == 0 {
		secret, row.SecretHash = client.NewSecret()
	}
	return secret
}

// Register makes a client. The initial token may be empty.
func (d Dynamic) Register(ctx context.Context, initialToken string, said client.Metadata) (Registered, error) {
	switch {
	case d.Mode == Off:
		return Registered{}, errOff
	case d.Mode == ByToken && initialToken == "":
		return Registered{}, errNoInitialToken
	}
	granted, err := said.Grant(client.AuthBasic)
	if err != nil {
		return Registered{}, err
	}
	row, err := newRow(client.NewDynamicID(), granted)
	if err != nil {
		return Registered{}, err
	}
	secret := settleSecret(row, granted)
	var token string
	token, row.TokenHash = client.NewSecret()
	err = d.DB.InTx(ctx, func(ctx context.Context, tx storage.Handle) (err error) {
		if d.Mode == ByToken {
			err = spendInitialToken(ctx, tx, initialToken)
		} else {
			err = d.Throttle.ClientRegistrations(ctx).Take(ctx, tx)
		}
		if err == nil {
			err = add(ctx, tx, row)
		}
		if err != nil {
			return err
		}
		return audit.Record(ctx, tx, audit.Event{Action: audit.ClientRegistered, ClientID: row.ClientID})
	})
	if err != nil {
		return Registered{}, err
	}
	return describe(row, token, secret)
}

func isOwner(row *storage.Registration, token string) bool {
	return !row.Blocked && client.SecretMatches(row.TokenHash, []byte(token))
}

// Read returns a client's registration to the holder of its token.
func (d Dynamic) Read(ctx context.Context, id, token string) (Registered, error) {
	row, err := d.Get(ctx, id)
	if refusal.Is(err, refusal.NotFound) || err == nil && !isOwner(row, token) {
		return Registered{}, errNotOwner
	} else if err != nil {
		return Registered{}, err
	}
	return describe(row, token, "")
}

// Replace puts new metadata in place of all the old (RFC 7592 §2.2). It counts like a registration.
func (d Dynamic) Replace(ctx context.Context, id, token string, said client.Metadata) (Registered, error) {
	if _, err := d.Read(ctx, id, token); err != nil {
		return Registered{}, err
	}
	granted, err := said.Grant(client.AuthBasic)
	if err != nil {
		return Registered{}, err
	}
	next, err := newRow(id, granted)
	if err == nil {
		err = d.DB.InTx(ctx, d.Throttle.ClientRegistrations(ctx).Take)
	}
	if err != nil {
		return Registered{}, err
	}
	var secret string
	row, err := d.change(ctx, id, func(ctx context.Context, tx storage.Handle, row *storage.Registration) error {
		row.Metadata, row.UpdatedAt, secret = next.Metadata, next.UpdatedAt, settleSecret(row, granted)
		if err := tx.Registrations().Update(ctx, row); err != nil {
			return err
		}
		return audit.Record(ctx, tx, audit.Event{Action: audit.ClientUpdated, ClientID: id})
	})
	if err != nil {
		return Registered{}, err
	}
	storage.WaitForCacheExpiry()
	return describe(row, token, secret)
}

// Withdraw deletes a client on the word of its token's holder.
func (d Dynamic) Withdraw(ctx context.Context, id, token string) error {
	_, err := d.Read(ctx, id, token)
	if err == nil {
		_, err = d.Delete(ctx, id)
	}
	return err
}
