// Package upstream signs people in through other providers and directories, and
// keeps their accounts in step with those. Package connector speaks the protocols.
//
//	upstream ──▶ identity ──▶ upstream session ──▶ sessions
//	             one user's     one sign-in there,    end with it
//	                            rechecked at a refresh
package upstream

import (
	"cmp"
	"context"
	"errors"
	"log/slog"
	"sync"
	"time"

	"github.com/latchkey/latchkey/internal/identity/account"
	"github.com/latchkey/latchkey/internal/identity/invitation"
	"github.com/latchkey/latchkey/internal/identity/role"
	"github.com/latchkey/latchkey/internal/identity/upstream/connector"
	"github.com/latchkey/latchkey/internal/platform/refusal"
	"github.com/latchkey/latchkey/keys"
	"github.com/latchkey/latchkey/storage"
)

// Service holds the rules for signing in through upstreams.
type Service struct {
	DB          *storage.DB
	Vault       *keys.Vault
	Accounts    *account.Registrar
	Invitations *invitation.Service
	Roles       *role.Resolver
	Log         *slog.Logger

	Issuer string
	// SignupClosed lets no first sign-in make an account, unless it is invited.
	SignupClosed bool
	// MaxAge is how long a session can last.
	MaxAge time.Duration

	mu sync.Mutex
	// connected keeps each upstream's discovery, keys and connections until its row changes.
	connected map[string]*Upstream
}

// Upstream is one that is ready for use. It has a provider or a directory.
type Upstream struct {
	*connector.Settings
	connector connector.Connector
	updatedAt storage.Instant
}

func connect(row *storage.Upstream, vault *keys.Vault) (*Upstream, error) {
	settings, err := connector.Parse(row.Settings)
	if err != nil {
		return nil, err
	}
	if row.Sealed != nil {
		secret, err := vault.Open(row.Sealed, secretLabel(row.ID))
		if err != nil {
			return nil, err
		}
		*settings.Secret() = string(secret)
	}
	return &Upstream{settings, connector.New(settings), row.UpdatedAt}, nil
}

// IsDirectory reports whether the upstream checks passwords, and so has no sign-in page of its own.
func (u *Upstream) IsDirectory() bool { return implements[connector.PasswordConnector](u) }

func implements[Interface any](u *Upstream) bool {
	_, ok := u.connector.(Interface)
	return ok
}

// Upstreams is all of them, in the order of their ids.
type Upstreams []*Upstream

// All reads the upstreams as they are now, so that a change counts at once.
func (s *Service) All(ctx context.Context) (all Upstreams, err error) {
	rows, err := s.DB.Upstreams().All(ctx)
	if err != nil {
		return nil, err
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	connected := make(map[string]*Upstream, len(rows))
	for _, row := range rows {
		up := s.connected[row.ID]
		if up == nil || up.updatedAt != row.UpdatedAt {
			if up, err = connect(row, s.Vault); err != nil {
				return nil, err
			}
		}
		connected[row.ID], all = up, append(all, up)
	}
	s.connected = connected
	return all, nil
}

func (all Upstreams) where(test func(*Upstream) bool) (found Upstreams) {
	for _, up := range all {
		if test(up) {
			found = append(found, up)
		}
	}
	return found
}

// Providers returns those to which a browser can be sent.
func (all Upstreams) Providers() Upstreams { return all.where(implements[connector.RedirectConnector]) }

// Listed returns those that are not hidden.
func (all Upstreams) Listed() Upstreams {
	return all.where(func(up *Upstream) bool { return !up.Hidden })
}

// ByID returns an upstream, or nil.
func (all Upstreams) ByID(id string) *Upstream {
	return cmp.Or(all.where(func(up *Upstream) bool { return up.ID == id })...)
}

// HaveDomains reports whether any address is sent straight to one of them.
func (all Upstreams) HaveDomains() bool {
	return len(all.where(func(up *Upstream) bool { return len(up.Domains) > 0 })) > 0
}

// ForAddress returns the upstream that has the address's domain, or nil. One that enforces single sign-on comes first.
func (all Upstreams) ForAddress(email string) *Upstream {
	domain := connector.DomainOf(account.TidyEmail(email))
	found := all.where(func(up *Upstream) bool { return up.HasDomain(domain) })
	return cmp.Or(append(found.where(func(up *Upstream) bool { return up.Enforce }), found...)...)
}

// of returns an upstream, unless it has gone or has become another provider since it vouched for the identity.
func (all Upstreams) of(id string, identity storage.Identity) *Upstream {
	if up := all.ByID(id); up != nil && up.Authority() == identity.Provider {
		return up
	}
	return nil
}

var errNoUpstream = refusal.New(refusal.NotFound, "There is no such way to sign in")

// connectorAs returns an upstream and its connector, or errNoUpstream if the connector lacks the interface.
func connectorAs[Interface any](ctx context.Context, s *Service, id string) (up *Upstream, conn Interface, err error) {
	all, err := s.All(ctx)
	if up = all.where(implements[Interface]).ByID(id); up == nil {
		return nil, conn, cmp.Or(err, error(errNoUpstream))
	}
	return up, up.connector.(Interface), nil
}

// RedirectURI is where a provider sends the browser back to. Each has its own (RFC 9700 §4.4.2).
func RedirectURI(issuer, id string) string { return issuer + "/login/" + id + "/callback" }

// LogoutURI takes a provider's back-channel logouts.
func LogoutURI(issuer, id string) string { return issuer + "/login/" + id + "/logout" }

// explain logs what the operator must know of a connector's error, and returns what the user may.
func (s *Service) explain(ctx context.Context, up *Upstream, err error) error {
	if _, isFault := errors.AsType[*connector.Fault](err); !isFault && !errors.Is(err, connector.ErrInvalidAnswer) {
		return err
	}
	s.Accounts.Metrics.UpstreamFaults.WithLabelValues(up.Type).Inc()
	s.Log.WarnContext(ctx, "an upstream failed; `latchkey upstream test` may say more", "upstream", up.ID, "error", err)
	if errors.Is(err, connector.ErrInvalidAnswer) {
		return refusal.New(refusal.BadCredentials, "The answer from "+up.Title()+" could not be trusted; try again")
	}
	return unavailable(up)
}

func unavailable(up *Upstream) error {
	return &refusal.Error{
		Code: refusal.Unavailable, RetryAfter: 5 * time.Second,
		Message: up.Title() + " cannot be used right now; try again in a moment",
	}
}
