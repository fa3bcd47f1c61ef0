package view

import (
	"time"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/latchkey/latchkey/internal/access/consent"
	"github.com/latchkey/latchkey/internal/access/userdata"
	"github.com/latchkey/latchkey/storage"
)

// UserData is what Latchkey stores about a user, without secrets.
type UserData struct {
	ExportedAt    time.Time        `json:"exported_at"`
	User          User             `json:"user"`
	HasPassword   bool             `json:"has_password"`
	HasTOTP       bool             `json:"has_authenticator_app"`
	Passkeys      []Passkey        `json:"passkeys"`
	Identities    []Identity       `json:"identities"`
	Organizations []Membership     `json:"organizations"`
	Provisioned   []jsontext.Value `json:"provisioned" doc:"What each SCIM provider has sent about the user."`
	Sessions      []Session        `json:"sessions"`
	Consents      []consent.App    `json:"consents"`
	APIKeys       []APIKey         `json:"api_keys"`
	Events        []UserEvent      `json:"audit_events" doc:"Newest first, up to 10,000."`
	MoreEvents    bool             `json:"more_audit_events" doc:"Older events were left out."`
}

// UserEvent is an audit event as its user sees it.
type UserEvent struct {
	CreatedAt time.Time `json:"created_at"`
	Action    string    `json:"action"`
	ClientID  string    `json:"client_id,omitzero"`
	OrgID     string    `json:"org_id,omitzero"`
	Detail    string    `json:"detail,omitzero"`
	Address   string    `json:"address,omitzero" doc:"The caller's IP address, unless someone other than the user was signed in."`
}

func OfUserData(e *userdata.Export) UserData {
	return UserData{
		ExportedAt: storage.Now().WholeSeconds(), User: OfUser(e.User), HasPassword: e.User.PasswordHash != "",
		HasTOTP: e.HasTOTP, Passkeys: Map(e.Passkeys, OfPasskey), Identities: Map(e.Identities, OfIdentity),
		Organizations: Map(e.Memberships, OfMembership), Sessions: OfSessions(e.Sessions, "").Sessions,
		Provisioned: Map(e.Provisioned, func(row *storage.SCIMUser) jsontext.Value {
			return jsontext.Value(row.Resource)
		}),
		Consents: e.Apps, APIKeys: Map(e.APIKeys, OfAPIKey), Events: Map(e.Events, ofUserEvent),
		MoreEvents: e.MoreEvents,
	}
}

func ofUserEvent(e *storage.AuditEvent) UserEvent {
	return UserEvent{
		CreatedAt: e.CreatedAt.WholeSeconds(), Action: e.Action, ClientID: e.ClientID, OrgID: e.OrgID, Detail: e.Detail,
		Address: e.Address,
	}
}
