package view

import (
	"time"

	"github.com/latchkey/latchkey/storage"
)

// Session is a user's session with one client, or a browser session.
type Session struct {
	ID           string    `json:"id"`
	ClientID     string    `json:"client_id"`
	Scopes       []string  `json:"scopes"`
	Address      string    `json:"address"`
	UserAgent    string    `json:"user_agent"`
	Current      bool      `json:"current" doc:"Whether this request was made with this session."`
	Impersonator string    `json:"impersonator,omitzero" doc:"The ID of the user or the client that has signed in as this user."`
	CreatedAt    time.Time `json:"created_at"`
	LastUsedAt   time.Time `json:"last_used_at" doc:"The time of the login or of the latest refresh. For a cookie's session, its latest use, to within 5 minutes."`
	ExpiresAt    time.Time `json:"expires_at"`
}

type Sessions struct {
	Sessions []Session `json:"sessions"`
}

// OfSessions returns the views of the sessions, and marks the session with currentID as current.
func OfSessions(sessions []*storage.Session, currentID string) Sessions {
	return Sessions{Map(sessions, func(s *storage.Session) Session {
		return Session{
			ID: s.ID, ClientID: s.ClientID, Scopes: s.Scope, Address: s.Address, UserAgent: s.UserAgent,
			Current: s.ID == currentID, Impersonator: s.Impersonator, CreatedAt: s.CreatedAt.WholeSeconds(),
			LastUsedAt: s.RotatedAt.WholeSeconds(), ExpiresAt: s.ExpiresAt().WholeSeconds(),
		}
	})}
}

// Ended says how many sessions a request ended.
type Ended struct {
	Ended int `json:"ended"`
}
