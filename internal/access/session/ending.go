package session

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/latchkey/latchkey/internal/access/token"
	"github.com/latchkey/latchkey/internal/platform/audit"
	"github.com/latchkey/latchkey/internal/platform/caller"
	"github.com/latchkey/latchkey/internal/platform/revocation"
	"github.com/latchkey/latchkey/storage"
)

// ending asks for the end of either a session or one access token.
type ending struct {
	sessionID string
	access    *token.Access
	reason    revocation.Reason
	by        *caller.Caller
}

func (e ending) ofSession(ended *storage.Session) audit.Event {
	return audit.Event{
		Action: audit.SessionEnded, UserID: ended.UserID, ClientID: ended.ClientID, Detail: string(e.reason), By: e.by,
	}
}

// revoke refuses an access token, ends sessions, or does both at once.
func (s *Service) revoke(
	ctx context.Context, reason revocation.Reason, access *token.Access, sessionIDs ...string,
) (err error) {
	var asks []ending
	by := new(caller.From(ctx))
	for _, id := range sessionIDs {
		asks = append(asks, ending{sessionID: id, reason: reason, by: by})
	}
	if access != nil {
		asks = append(asks, ending{access: access, reason: reason, by: by})
	}
	var done bool
	if len(asks) == 1 {
		// Revocations commit one after another, for the feed's sake, so the usual ones share their commits.
		done, err = s.endings.Try(ctx, s.DB, asks[0], s.endBatch)
	}
	if err == nil && !done {
		err = s.DB.InTx(ctx, func(ctx context.Context, tx storage.Handle) error { return s.endSingle(ctx, tx, asks) })
	}
	if err != nil || access == nil {
		return err
	}
	return revocation.ExchangedFromToken(context.WithoutCancel(ctx), s.DB, access.ID)
}

// endBatch does the asks whose rows are not locked and that have not been done before, and reports which those are.
func (s *Service) endBatch(ctx context.Context, tx storage.Handle, asks []ending) ([]bool, error) {
	var sessionIDs []string
	for _, ask := range asks {
		if ask.access == nil {
			sessionIDs = append(sessionIDs, ask.sessionID)
		}
	}
	deleted, err := tx.Sessions().DeleteFree(ctx, sessionIDs)
	if err != nil {
		return nil, err
	}
	done, events, err := s.refuseTokens(ctx, tx, asks)
	if err != nil {
		return nil, err
	}
	byReason := map[revocation.Reason][]*storage.Session{}
	for _, session := range deleted {
		first := slices.IndexFunc(asks, func(ask ending) bool { return ask.sessionID == session.ID })
		ask := asks[first]
		done[first], events = true, append(events, ask.ofSession(session))
		byReason[ask.reason] = append(byReason[ask.reason], session)
	}
	for reason, sessions := range byReason {
		if err := s.revoker(tx, reason).Ended(ctx, sessions...); err != nil {
			return nil, err
		}
	}
	return done, audit.Record(ctx, tx, events...)
}

// endSingle waits for the locks that a batch would skip, and is then a batch of one request.
func (s *Service) endSingle(ctx context.Context, tx storage.Handle, asks []ending) error {
	for _, ask := range asks {
		if ask.access != nil {
			continue
		}
		session, err := tx.Sessions().ByID(ctx, ask.sessionID)
		if err == nil {
			err = tx.Users().Hold(ctx, session.UserID) // before the session, as everywhere
		}
		if err == nil {
			_, err = tx.Sessions().Lock(ctx, ask.sessionID)
		}
		if err != nil && !errors.Is(err, storage.ErrNotFound) {
			return err
		}
	}
	done, err := s.endBatch(ctx, tx, asks)
	if err != nil || slices.Contains(done, true) {
		return err
	}
	return tx.Revocations().Confirm(ctx) // It had ended already, but that may not have reached a standby.
}

// refuseTokens does the asks about access tokens, and says which of them were news.
func (s *Service) refuseTokens(
	ctx context.Context, tx storage.Handle, asks []ending,
) (news []bool, events []audit.Event, err error) {
	var ids []string
	for _, ask := range asks {
		if ask.access != nil {
			ids = append(ids, ask.access.ID)
		}
	}
	known, err := tx.Revocations().Among(ctx, storage.RevokedToken, ids)
	if err != nil {
		return nil, nil, err
	}
	news = make([]bool, len(asks))
	for i, ask := range asks {
		access := ask.access
		if access == nil || slices.Contains(known, access.ID) || time.Since(access.Expiry()) >= revocation.Slack {
			continue
		}
		s.revoker(tx, ask.reason).Token(access.ID, access.Expiry())
		news[i], known = true, append(known, access.ID)
		events = append(events, audit.Event{
			Action: audit.TokenRevoked, UserID: access.UserID(), ClientID: access.ClientID,
			Detail: string(ask.reason), By: ask.by,
		})
	}
	return news, events, nil
}

func (s *Service) revoker(tx storage.Handle, reason revocation.Reason) revocation.Revoker {
	return revocation.Revoker{Tx: tx, Metrics: s.Metrics, Reason: reason}
}
