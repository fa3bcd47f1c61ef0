package session

import (
	"context"
	"errors"
	"strconv"
	"time"

	"github.com/latchkey/latchkey/internal/access/token"
	"github.com/latchkey/latchkey/storage"
)

type ProxySessionParams struct {
	UserID           int64
	BrowserSessionID string
	Client           *storage.Client
	Origin           string
	// OrgID is "" unless the client requires an organisation.
	OrgID  string
	Redeem RedeemFunc
}

// OpenProxySession starts a session that lasts as long as the browser session, and returns a proxy cookie for one
// origin. All tabs and origins of the client share the session.
func (s *Service) OpenProxySession(
	ctx context.Context, params ProxySessionParams,
) (cookie string, expires time.Time, err error) {
	issued, err := s.OpenFromBrowser(ctx, OpenParams{
		UserID: params.UserID, BrowserSessionID: params.BrowserSessionID, Redeem: params.Redeem, OnePerClient: true,
		Policy: Policy{ClientID: params.Client.ID, Request: Request{Client: params.Client, Org: params.OrgID}},
		adjust: func(session, browser, replaced *storage.Session) {
			session.RefreshExpiresAt = browser.ExpiresAt()
			// The ID is reused, so a new generation must invalidate the cookies of an ended session or earlier login.
			session.Generation = int64(session.CreatedAt)
			if replaced != nil && replaced.AuthenticatedAt == session.AuthenticatedAt {
				session.Generation, session.CreatedAt = replaced.Generation, replaced.CreatedAt
			}
		},
	})
	if err != nil {
		return "", expires, err
	}
	row := issued.Session
	cookie, err = issued.signer.ProxyCookie(&token.ProxyCookie{
		Origin: params.Origin, OrgID: row.OrgID, Common: token.Common{
			Subject: strconv.FormatInt(row.UserID, 10), ClientID: row.ClientID, SessionID: row.ID,
			Generation: row.Generation, IssuedAt: row.RotatedAt.Unix(), ExpiresAt: row.ExpiresAt().Unix(),
		},
	})
	return cookie, row.ExpiresAt().Time(), err
}

// CheckProxyCookie returns the user of a correctly signed proxy cookie. The caller must check the access policy.
func (s *Service) CheckProxyCookie(
	ctx context.Context, cookie *token.ProxyCookie,
) (subject Subject, methods AuthMethods, err error) {
	matches := func(state *storage.TokenState) bool {
		return state.SessionClientID == cookie.ClientID && state.SessionGeneration == cookie.Generation
	}
	state, err := s.tokenState(ctx, &cookie.Common, "", matches)
	if errors.Is(err, storage.ErrNotFound) || err == nil && (cookie.Expired() || !matches(state)) {
		err = token.ErrInvalidProxyCookie
	}
	if err != nil {
		return subject, methods, err
	}
	s.recordSessionUse(ctx, cookie.SessionID, state.SessionRotatedAt)
	subject, err = s.subjectOfState(ctx, state)
	return subject, authMethodsOfState(state), err
}
