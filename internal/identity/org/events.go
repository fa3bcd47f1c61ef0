package org

import (
	"context"
	"slices"

	"github.com/latchkey/latchkey/internal/platform/actor"
	"github.com/latchkey/latchkey/internal/platform/audit"
	"github.com/latchkey/latchkey/storage"
)

// ActorType is as much as an organisation may know about who caused an event.
type ActorType string

const (
	// ByUser is a current or a former member.
	ByUser ActorType = "user"
	// ByOperator is any other user, a client with admin permissions, the command line or the server.
	ByOperator  ActorType = "operator"
	ByUpstream  ActorType = "upstream"
	BySCIM      ActorType = "scim"
	BySetupLink ActorType = "setup_link"
	// ByOther includes a deleted user, who may have been an operator.
	ByOther ActorType = "other"
)

// Event is an audit event as an organisation's admins see it. It has no IP address, and names no operator.
type Event struct {
	ID        int64
	CreatedAt storage.Timestamp
	Action    audit.Action
	ActorType ActorType
	// Actor and User may be nil.
	Actor, User *EventUser
	Detail      string
}

// EventUser is a current or a former member. Email is "" if the organisation may no longer know it.
type EventUser struct {
	ID    int64
	Email string
}

// Events returns a page of an organisation's audit events, newest first, and the next page's cursor or 0.
func (s *Service) Events(
	ctx context.Context, by actor.Actor, reference string, cursor int64, size int,
) (events []Event, next int64, err error) {
	access, err := s.Authorize(ctx, by, reference, AsAdmin)
	if err != nil {
		return nil, 0, err
	}
	filter := storage.AuditFilter{OrgID: access.Org.ID, BeforeID: cursor, Limit: size}
	rows, next, err := audit.Log{DB: s.DB}.List(ctx, filter)
	if err != nil {
		return nil, 0, err
	}
	var ids []int64
	for _, row := range rows {
		ids = append(ids, row.ActorID, row.UserID)
	}
	slices.Sort(ids)
	found, err := s.DB.Members().Known(ctx, access.Org.ID, slices.Compact(ids))
	if err != nil {
		return nil, 0, err
	}
	known := map[int64]storage.KnownUser{}
	for _, user := range found {
		known[user.ID] = user
	}
	for _, row := range rows {
		events = append(events, redact(row, known))
	}
	return events, next, nil
}

func redact(row *storage.AuditEvent, known map[int64]storage.KnownUser) Event {
	event := Event{ID: row.ID, CreatedAt: row.CreatedAt, Action: audit.Action(row.Action), ActorType: ByOther}
	if event.Action.Matches("org.*") { // Other details are written for operators.
		event.Detail = row.Detail
	}
	if user, exists := known[row.UserID]; row.UserID != 0 && (user.WasMember || !exists) {
		event.User = &EventUser{row.UserID, user.Email}
	}
	switch by, exists := known[row.ActorID]; {
	case by.WasMember:
		event.ActorType, event.Actor = ByUser, &EventUser{by.ID, by.Email}
	case exists, row.ActorType == string(actor.TypeCommandLine), row.ActorType == string(actor.TypeServer),
		row.ActorType == string(actor.TypeClient):
		event.ActorType = ByOperator
	case row.ActorType == string(actor.TypeUpstream):
		event.ActorType = ByUpstream
	case row.ActorType == string(actor.TypeSCIM):
		event.ActorType = BySCIM
	case row.ActorType == string(actor.TypeSetupLink):
		event.ActorType = BySetupLink
	}
	return event
}
