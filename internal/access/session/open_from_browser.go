package session

import (
	"cmp"
	"context"
	"errors"

	"github.com/latchkey/latchkey/internal/access/token"
	"github.com/latchkey/latchkey/internal/platform/audit"
	"github.com/latchkey/latchkey/internal/platform/caller"
	"github.com/latchkey/latchkey/internal/platform/refusal"
	"github.com/latchkey/latchkey/storage"
)

// OpenParams describes a client's session that is opened from a browser session, without a new login.
type OpenParams struct {
	UserID           int64
	BrowserSessionID string
	Policy           Policy
	Scope, Audience  []string
	Requested        token.Requested
	// AllowedClaims are the custom claims that the user consented to. It is nil in flows without consent.
	AllowedClaims *storage.LineList
	// OnOtherDevice marks a session on another device, which outlives the browser session.
	OnOtherDevice bool
	// Offline marks a session in the same browser that outlives the browser session.
	Offline bool
	// OnePerClient replaces the client's previous session from this browser session. It is for sessions without access
	// tokens, which a browser could otherwise open without limit.
	OnePerClient bool
	Redeem       RedeemFunc
	// Code is set for a sealed authorization code. Concurrent requests with such codes share a transaction, and Redeem
	// is called only for a request that the batch has skipped.
	Code *SealedCode

	// adjust, if set, edits the row just before it is stored. replaced may be nil.
	adjust func(session, browser, replaced *storage.Session)
}

// RedeemFunc consumes the code for a new session. It runs in that session's transaction, with the user locked.
type RedeemFunc func(ctx context.Context, tx storage.Handle, sessionID string) error

// OpenFromBrowser starts a client's session. It returns ErrSignedOut if the browser session has ended.
func (s *Service) OpenFromBrowser(ctx context.Context, params OpenParams) (*IssuedSession, error) {
	issued, err := s.newSession(ctx, params.UserID, params.Policy, params.Scope, params.Audience)
	if err != nil {
		return nil, err
	}
	issued.Session.RequestedClaims = storage.WordList(params.Requested)
	issued.Session.AllowedClaims = params.AllowedClaims
	switch {
	case params.Code != nil:
		issued.Session.ID = params.Code.SessionID
	case params.OnePerClient:
		issued.Session.ID = token.FixedChildID(params.BrowserSessionID, params.Policy.ClientID)
	case !params.OnOtherDevice:
		issued.Session.ID = token.NewChildID(params.BrowserSessionID)
	}
	request, done := &openRequest{OpenParams: params, issued: issued, by: caller.From(ctx)}, false
	// A token for an organisation waits for the membership's row, and a batch must wait for nothing, nor for a hook.
	if params.Code != nil && !params.Policy.NeedsMembership() && len(issued.hooks) == 0 {
		done, err = s.openBatches.Try(ctx, s.DB, request, s.openBatch)
	}
	if err == nil && !done {
		err = s.inTxWithHooks(ctx, issued, func(ctx context.Context, tx storage.Handle) error {
			return s.openSingle(ctx, tx, request)
		})
	}
	if errors.Is(err, storage.ErrNotFound) {
		return nil, ErrSignedOut
	}
	return issued, err
}

type openRequest struct {
	OpenParams
	issued *IssuedSession
	by     caller.Caller
	// replaced is the session that OnePerClient replaces, if any.
	replaced *storage.Session
	// refused is the reason why the batch skipped this request.
	refused error
}

func (r *openRequest) event() audit.Event {
	session, by := r.issued.Session, r.by
	if r.issued.Impersonator != nil { // The log must show who has opened the app, and not only the app.
		by.Actor = r.issued.Actor()
	}
	return audit.Event{
		Action: audit.SessionGranted, UserID: r.UserID, ClientID: session.ClientID,
		Detail: session.Scope.String(), By: &by,
	}
}

// openSingle handles a request that cannot be batched or that a batch skipped. It waits for the locks that a batch
// would skip, and then runs the batch's steps for this request alone.
func (s *Service) openSingle(ctx context.Context, tx storage.Handle, request *openRequest) error {
	if err := tx.Users().LockRow(ctx, request.UserID); err != nil {
		return err
	}
	if err := request.Redeem(ctx, tx, request.issued.Session.ID); err != nil {
		return err
	}
	// Lock the browser session, so that a logout either commits first or finds the new session.
	_, err := tx.Sessions().Lock(ctx, request.BrowserSessionID)
	if err == nil && request.OnePerClient {
		request.replaced, err = tx.Sessions().Delete(ctx, request.issued.Session.ID)
	}
	if err != nil && !errors.Is(err, storage.ErrNotFound) {
		return err
	}
	requests := []*openRequest{request}
	accepted, err := s.acceptRequests(ctx, tx, requests)
	if err = cmp.Or(err, request.refused); err != nil {
		return err
	}
	return storeSessions(ctx, tx, requests, accepted)
}

// openBatch opens sessions for sealed codes, and reports which it opened.
func (s *Service) openBatch(ctx context.Context, tx storage.Handle, requests []*openRequest) ([]bool, error) {
	accepted, err := s.acceptRequests(ctx, tx, requests)
	if err != nil {
		return nil, err
	}
	if err := redeemCodes(ctx, tx, requests, accepted); err != nil {
		return nil, err
	}
	return accepted, storeSessions(ctx, tx, requests, accepted)
}

// acceptRequests locks each request's user and browser session. It reports which requests the policy allows, and leaves
// out those whose rows another transaction has locked.
func (s *Service) acceptRequests(ctx context.Context, tx storage.Handle, requests []*openRequest) ([]bool, error) {
	userIDs, browserSessionIDs := make([]int64, len(requests)), make([]string, len(requests))
	for i, request := range requests {
		userIDs[i], browserSessionIDs[i] = request.UserID, request.BrowserSessionID
	}
	users, err := tx.Users().LockSkipLocked(ctx, userIDs)
	if err != nil {
		return nil, err
	}
	browserSessions, err := tx.Sessions().LockSkipLocked(ctx, browserSessionIDs)
	if err != nil {
		return nil, err
	}
	accepted := make([]bool, len(requests))
	for i, request := range requests {
		user, browser := users[request.UserID], browserSessions[request.BrowserSessionID]
		request.refused = s.inheritFromBrowser(ctx, tx, request, user, browser)
		if accepted[i] = request.refused == nil; !accepted[i] && refusal.From(request.refused) == nil {
			return nil, request.refused
		}
	}
	return accepted, nil
}

func storeSessions(ctx context.Context, tx storage.Handle, requests []*openRequest, accepted []bool) error {
	var sessions []*storage.Session
	var events []audit.Event
	for i, request := range requests {
		if accepted[i] {
			sessions, events = append(sessions, request.issued.Session), append(events, request.event())
		}
	}
	if len(sessions) == 0 {
		return nil
	}
	if err := tx.Sessions().Insert(ctx, sessions...); err != nil {
		return err
	}
	return audit.Record(ctx, tx, events...)
}

// inheritFromBrowser completes a session from its row-locked user and browser session, and checks the access policy.
func (s *Service) inheritFromBrowser(
	ctx context.Context, tx storage.Handle, request *openRequest, user *storage.User, browser *storage.Session,
) (err error) {
	if user == nil || browser == nil || browser.ExpiresAt() <= storage.Now() {
		return ErrSignedOut
	}
	session := request.issued.Session
	session.AuthenticatedAt, session.Methods = browser.AuthenticatedAt, browser.Methods
	session.PasskeyID, session.UpstreamID = browser.PasskeyID, browser.UpstreamID
	session.UpstreamOrgID, session.Impersonator = browser.UpstreamOrgID, browser.Impersonator
	impersonated := browser.Impersonator != ""
	if session.UpstreamSessionID = browser.UpstreamSessionID; browser.UpstreamSessionID != "" || impersonated {
		session.EndsAt = min(session.EndsAt, browser.EndsAt)
	}
	if !request.OnOtherDevice { // The caller may be the app's server, so use the browser's IP address and user agent.
		session.Address, session.UserAgent = browser.Address, browser.UserAgent
	}
	if !request.OnOtherDevice && !request.Offline || impersonated {
		session.ParentID, session.BrowserID = browser.ID, browser.BrowserID
	}
	if request.adjust != nil {
		request.adjust(session, browser, request.replaced)
	}
	if request.issued.Subject, err = s.subject(ctx, tx, user); err != nil {
		return err
	}
	if err := request.issued.loadImpersonator(ctx, tx, browser.Impersonator, browser.CreatedAt); err != nil {
		return err
	}
	if impersonated && request.issued.access.checkImpersonation(request.issued.Subject) != nil {
		return ErrSignedOut // The app is told that its code is no good, and not about the impersonator's permissions.
	}
	if err := request.issued.openInOrg(ctx, tx); err != nil {
		return err
	}
	return request.issued.authorize()
}
