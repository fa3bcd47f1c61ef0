// Package credential changes a user's password, second factors and linked identities.
//
// Every such change goes through [Apply]. Each constructor in changes.go declares the side effects of its change, so
// callers need not know about sessions, mailed links, remembered browsers, API keys, notices or the audit log.
package credential

import (
	"context"
	"slices"

	"github.com/latchkey/latchkey/internal/identity/notice"
	"github.com/latchkey/latchkey/internal/platform/audit"
	"github.com/latchkey/latchkey/internal/platform/metrics"
	"github.com/latchkey/latchkey/internal/platform/revocation"
	"github.com/latchkey/latchkey/storage"
)

// MailedTicketClientID is the client ID stored on tickets that are mailed to a user's current email address.
const MailedTicketClientID = "mailed to the user"

// Change is one change to a user's credentials, with its side effects.
type Change struct {
	// sessions select the sessions to revoke. Apply fills in the user ID.
	sessions []storage.SessionMatch
	reason   revocation.Reason
	// links are the mailed links that stop working. Ending a session also cancels a pending email change.
	links []storage.LinkPurpose
	// forgetsBrowsers makes every remembered browser ask for a code again. The audit log gives reason as the cause.
	forgetsBrowsers bool
	// apiKeys, if set, selects the API keys to revoke. Apply fills in the user ID.
	apiKeys *storage.APIKeyMatch
	// write stores the change, after the sessions have ended.
	write func(ctx context.Context, tx storage.Handle, user *storage.User) error

	// These are optional.
	notice notice.Change
	action audit.Action
	detail string
}

// Apply applies a change to a row-locked user.
func Apply(ctx context.Context, tx storage.Handle, m *metrics.Metrics, user *storage.User, change Change) error {
	if change.apiKeys != nil {
		match := *change.apiKeys
		match.UserID = user.ID
		if _, err := revocation.APIKeys(ctx, tx, match); err != nil {
			return err
		}
	}
	revoker, ended := revocation.Revoker{Tx: tx, Metrics: m, Reason: change.reason}, 0
	for _, match := range change.sessions {
		match.UserID = user.ID
		count, err := revoker.Sessions(ctx, match)
		if err != nil {
			return err
		}
		ended += count
	}
	links := change.links
	if ended > 0 { // A revoked session may have requested the pending email change.
		links = append(slices.Clone(links), storage.LinkChangeEmail)
	}
	if len(links) > 0 {
		if err := tx.Links().DeleteOfUser(ctx, user.ID, links...); err != nil {
			return err
		}
	}
	if change.forgetsBrowsers {
		if _, err := ForgetBrowsers(ctx, tx, user.ID, AllBrowsers, change.reason); err != nil {
			return err
		}
	}
	if change.write != nil {
		if err := change.write(ctx, tx, user); err != nil {
			return err
		}
	}
	if change.notice != "" {
		if err := notice.Send(ctx, tx, user, change.notice); err != nil {
			return err
		}
	}
	var events []audit.Event
	if ended > 0 && change.reason == revocation.Upstream { // No other event says that an upstream ended them.
		events = append(events, audit.Event{Action: audit.SessionEnded, UserID: user.ID, Detail: string(change.reason)})
	}
	if change.action != "" {
		events = append(events, audit.Event{Action: change.action, UserID: user.ID, Detail: change.detail})
	}
	return audit.Record(ctx, tx, events...)
}
