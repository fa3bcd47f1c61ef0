package userimport

import (
	"context"
	"fmt"
	"io"
	"net/url"
	"strings"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/latchkey/latchkey/internal/identity/mfa"
	"github.com/latchkey/latchkey/internal/identity/password"
	"github.com/latchkey/latchkey/internal/identity/upstream"
	"github.com/latchkey/latchkey/internal/identity/userimport/sealed"
	"github.com/latchkey/latchkey/keys"
	"github.com/latchkey/latchkey/storage"
)

// LeftOutOfSealed lists what a sealed export does not contain, other than the configuration.
const LeftOutOfSealed = "sessions, mailed links, invitations, set-up links, lockouts, known browsers, " +
	"API keys, SCIM users and groups, self-registered clients, organisations' service clients, signing keys, " +
	"SAML certificates and the audit log"

// SealedExporter writes the users with everything that they need to sign in at another installation.
type SealedExporter struct {
	DB *storage.DB
	// OpenVault is called after the passphrase has been checked.
	OpenVault  func(context.Context) (*keys.Vault, error)
	Passphrase string
	// Issuer is this installation's URL, or empty if it is on localhost.
	Issuer string
}

// Export writes a consistent snapshot of all users and organisations, and returns the number of users.
func (e SealedExporter) Export(ctx context.Context, to io.Writer) (count int64, err error) {
	if err := sealed.CheckPassphrase(e.Passphrase); err != nil {
		return 0, err
	}
	vault, err := e.OpenVault(ctx)
	if err != nil {
		return 0, fmt.Errorf("the users' secrets cannot be opened: %w", err)
	}
	if err := recordExport(ctx, e.DB, "sealed"); err != nil {
		return 0, err
	}
	err = e.DB.InSnapshot(ctx, func(ctx context.Context, snapshot *storage.DB) error {
		header, err := e.header(ctx, snapshot.Handle, vault)
		if err != nil {
			return err
		}
		return sealed.Write(to, e.Passphrase, header, func(out sealed.Writer) error {
			err := snapshot.Users().EachFormer(ctx, func(user storage.FormerUser) error {
				return out.DeletedUser(sealed.DeletedUser{ID: user.ID, UUID: user.UUID})
			})
			if err != nil {
				return err
			}
			err = snapshot.Orgs().EachWithRows(ctx, func(rows *storage.OrgRows) error {
				org, err := sealedOrgOf(vault, rows)
				if err == nil {
					err = out.Org(org)
				}
				if err != nil {
					return fmt.Errorf("organisation %s: %w", rows.Org.Slug, err)
				}
				return nil
			})
			if err != nil {
				return err
			}
			return snapshot.Users().EachWithRows(ctx, upstream.AllowedLinkPrefix, func(rows *storage.UserRows) error {
				user, err := sealedUserOf(vault, rows)
				if count++; err == nil {
					err = out.User(user)
				}
				if err != nil {
					return fmt.Errorf("user %d: %w", rows.User.ID, err)
				}
				return nil
			})
		})
	})
	return count, err
}

func (e SealedExporter) header(
	ctx context.Context, h storage.Handle, vault *keys.Vault,
) (header sealed.Header, err error) {
	header.RelyingPartyID, header.HashSecrets = relyingPartyID(e.Issuer), map[string]password.Secret{}
	if header.DeletedUsers, err = h.Users().CountFormer(ctx); err != nil {
		return header, err
	}
	if header.Orgs, err = h.Orgs().CountAll(ctx); err != nil {
		return header, err
	}
	if header.LastUserID, err = h.Users().LastID(ctx); err != nil {
		return header, err
	}
	if header.Upstreams, err = loadUpstreams(ctx, h); err != nil {
		return header, err
	}
	ids, err := h.HashSecrets().IDs(ctx)
	for _, id := range ids {
		stored, err := password.LoadSecret(ctx, h, vault, password.WithSecret(id, ""))
		if err != nil {
			return header, err
		}
		header.HashSecrets[id] = stored.Secret
	}
	return header, err
}

// relyingPartyID returns the host name to which an issuer's passkeys are bound.
func relyingPartyID(issuer string) string {
	if parsed, err := url.Parse(issuer); err == nil && issuer != "" {
		return strings.ToLower(parsed.Hostname())
	}
	return "localhost"
}

func sealedUserOf(vault *keys.Vault, rows *storage.UserRows) (user *sealed.User, err error) {
	u := rows.User
	user = &sealed.User{
		ID: u.ID, UUID: u.UUID, Email: u.Email, EmailVerified: u.EmailVerified,
		EmailProvedBy: rows.Ownership.ProvedBy, PreparedAt: rows.Ownership.PreparedAt,
		OpenedByCustomer: rows.Ownership.OpenedByCustomer,
		Username:         u.Username, Name: u.Name, GivenName: u.GivenName, FamilyName: u.FamilyName, Phone: u.Phone,
		Avatar: u.Avatar, UserMetadata: u.UserMetadata, Attributes: u.Attributes.Map(), Roles: u.Roles,
		Disabled: u.Disabled, PasswordHash: u.PasswordHash,
		CreatedAt: u.CreatedAt, UpdatedAt: u.UpdatedAt, LastLoginAt: u.LastLoginAt,
		Locale: u.Locale, TermsVersion: u.TermsVersion, TermsAcceptedAt: u.TermsAcceptedAt,
		FormerOrgIDs: rows.FormerOrgIDs,
	}
	if factor := rows.TOTP; factor != nil {
		app := &sealed.TOTP{LastStep: factor.LastStep, CreatedAt: factor.CreatedAt}
		if app.Secret, err = mfa.OpenSecret(vault, factor); err != nil {
			return nil, err
		}
		app.RecoveryKey, app.RecoveryHashes, err = mfa.ExportRecoveryHashes(vault, u.ID, rows.RecoveryHashes)
		if user.TOTP = app; err != nil {
			return nil, err
		}
	}
	for _, p := range rows.Passkeys {
		user.Passkeys = append(user.Passkeys, sealed.Passkey{
			Name: p.Name, Credential: jsontext.Value(p.Credential), CreatedAt: p.CreatedAt, LastUsedAt: p.LastUsedAt,
		})
	}
	for _, i := range rows.Identities {
		user.Identities = append(user.Identities, sealed.Identity{
			Provider: i.Provider, Subject: i.Subject, UpstreamID: i.UpstreamID, Label: i.Label,
			MappedRoles: i.MappedRoles, LastUsedAt: i.LastUsedAt,
		})
	}
	for _, ticket := range rows.Tickets {
		link := sealed.AllowedLink{Hash: ticket.Hash, ExpiresAt: ticket.ExpiresAt}
		if link.UpstreamID, link.Email, err = upstream.ReadAllowedLink(ticket); err != nil {
			return nil, err
		}
		user.AllowedLinks = append(user.AllowedLinks, link)
	}
	for _, c := range rows.Consents {
		user.Consents = append(user.Consents, sealed.Consent{
			ClientID: c.ClientID, Scope: c.Scope, Audience: c.Audience, Claims: c.Claims, CreatedAt: c.CreatedAt,
			OrgIDs: c.OrgIDs,
		})
	}
	for _, m := range rows.Members {
		user.Memberships = append(user.Memberships, sealed.Membership{
			OrgID: m.OrgID, Roles: m.Roles, MappedRoles: m.MappedRoles, CreatedAt: m.CreatedAt,
		})
	}
	return user, nil
}
