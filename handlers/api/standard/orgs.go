package standard

import (
	"net/http"
	"strconv"

	"github.com/latchkey/latchkey/handlers/api"
	"github.com/latchkey/latchkey/handlers/view"
	"github.com/latchkey/latchkey/handlers/web"
	"github.com/latchkey/latchkey/internal/identity/org"
	"github.com/latchkey/latchkey/internal/platform/actor"
	"github.com/latchkey/latchkey/internal/platform/refusal"
)

// orgAPI has the handlers with which users manage their own organisations.
type orgAPI struct {
	*api.Operations
	orgs    *org.Service
	creator *org.Creator
}

// OrgRoutes returns the routes under /api/orgs. They are a group of their own because no other dialect has these paths,
// so they can be at the root whatever LATCHKEY_DIALECT is.
func OrgRoutes(
	operations api.Operations, orgs *org.Service, creator *org.Creator, invitations *org.Invitations,
) web.RouteGroup {
	a := orgAPI{&operations, orgs, creator}
	routes := []web.Route{
		web.JSON("GET /api/orgs", "List the user's organisations", http.StatusOK, a.list).
			Strict().Guarded(a.Authenticate),
		web.JSON("POST /api/orgs", "Create an organisation, and become its owner", http.StatusCreated, a.create).
			Strict().Guarded(a.requireCreator).
			WithErrors(http.StatusNotFound, http.StatusConflict, http.StatusTooManyRequests),
		web.JSON("GET /api/orgs/{org}/members", "List an organisation's members", http.StatusOK, a.listMembers).
			Strict().Guarded(a.require(org.AsMember)).WithErrors(http.StatusForbidden),
		web.JSON("PUT /api/orgs/{org}/members/{id}", "Replace a member's roles", http.StatusOK, a.setRoles).
			Strict().Guarded(a.require(org.AsAdmin)).WithErrors(http.StatusForbidden, http.StatusConflict),
		web.JSON("DELETE /api/orgs/{org}/members/{id}", "Remove a member, or leave", http.StatusOK, a.removeMember).
			Strict().Guarded(a.requireAdminOrSelf).WithErrors(http.StatusForbidden, http.StatusConflict),
		web.JSON("GET /api/orgs/{org}/audit-events", "List an organisation's audit events, newest first", http.StatusOK,
			a.listEvents).Strict().Guarded(a.require(org.AsAdmin)),
	}
	asMember := func(c *web.Call) actor.Actor { return c.Principal.AsMember() }
	for _, route := range (api.OrgInvitations{Service: invitations, Actor: asMember}).Routes("/api/orgs/{org}") {
		routes = append(routes, route.Strict().Guarded(a.require(org.AsAdmin)))
	}
	return api.Enveloped("standard", nil, append(routes, a.apiKeyRoutes()...), "/api/orgs")
}

// memberID returns the user ID in the path. For anything but a number it returns 0, which is nobody's ID.
func memberID(c *web.Call) int64 {
	id, err := strconv.ParseInt(c.PathValue("id"), 10, 64)
	if err != nil {
		return 0
	}
	return id
}

func (a orgAPI) requireCreator(c *web.Call) error {
	if err := a.Authenticate(c); err != nil {
		return err
	}
	return a.creator.Authorize(c.Principal.User)
}

// require returns a guard for the members of the path's organisation who have a level.
func (a orgAPI) require(level org.Level) func(*web.Call) error {
	return func(c *web.Call) error {
		if err := a.Authenticate(c); err != nil {
			return err
		}
		return a.authorize(c, level)
	}
}

// requireAdminOrSelf lets a member leave even if their session does not meet the organisation's rules.
func (a orgAPI) requireAdminOrSelf(c *web.Call) error {
	if err := a.Authenticate(c); err != nil || memberID(c) == c.Principal.User.ID {
		return err
	}
	return a.authorize(c, org.AsAdmin)
}

func (a orgAPI) authorize(c *web.Call, level org.Level) error {
	_, err := a.Sessions.AuthorizeInOrg(c.Context(), c.Principal.Subject, c.Principal.AuthMethods, c.PathValue("org"),
		level)
	return err
}

type orgQuery struct {
	Cursor string `json:"cursor,omitzero" doc:"The next_cursor of the page before."`
	Limit  int    `json:"limit,omitzero" doc:"1 to 1000; the default is 100."`
}

type orgList struct {
	Organizations []view.Membership `json:"organizations"`
	api.Next
}

func (a orgAPI) list(c *web.Call, in orgQuery) (api.Envelope[orgList], error) {
	memberships, next, err := a.orgs.OfUser(c.Context(), c.Principal.User.ID, in.Cursor,
		api.Paging{Limit: in.Limit}.Size())
	list := orgList{make([]view.Membership, len(memberships)), api.Next{Cursor: web.OrNull(next)}}
	for i, membership := range memberships {
		list.Organizations[i] = view.OfMembership(membership)
	}
	return api.Reply("", list), err
}

type newOrg struct {
	Slug string `json:"slug" doc:"Up to 63 lower-case letters, digits and dashes."`
	Name string `json:"name,omitzero" doc:"Up to 100 characters. The default is the slug."`
}

func (a orgAPI) create(c *web.Call, in newOrg) (out api.Envelope[view.Membership], err error) {
	created, err := a.creator.Create(c.Context(), c.Principal.User, in.Slug, in.Name)
	if err != nil {
		return out, err
	}
	return api.Reply("Organisation created", view.OfMembership(created)), nil
}

type memberList struct {
	Members []view.Member `json:"members"`
	api.Next
}

func (a orgAPI) listMembers(c *web.Call, in api.Paging) (api.Envelope[memberList], error) {
	members, next, err := a.orgs.Members(c.Context(), c.Principal.AsMember(), c.PathValue("org"), in.Cursor, in.Size())
	list := memberList{make([]view.Member, len(members)), api.NextAt(next)}
	for i, member := range members {
		list.Members[i] = view.OfMember(member)
	}
	return api.Reply("", list), err
}

type memberRoles struct {
	Roles []string `json:"roles" doc:"All of the member's roles. An empty list means member."`
}

func (a orgAPI) setRoles(c *web.Call, in memberRoles) (out api.Envelope[view.Member], err error) {
	if in.Roles == nil { // A forgotten field must not take the member's roles away.
		return out, refusal.InvalidField("roles", "Roles is required")
	}
	member, err := a.orgs.SetMember(c.Context(), c.Principal.AsMember(), c.PathValue("org"), memberID(c), in.Roles)
	if err != nil {
		return out, err
	}
	listed, err := a.orgs.WithUser(c.Context(), member)
	if err != nil {
		return out, err
	}
	return api.Reply("Roles updated", view.OfMember(listed)), nil
}

func (a orgAPI) removeMember(c *web.Call, _ web.None) (api.Done, error) {
	return api.Succeeded("Member removed"),
		a.orgs.RemoveMember(c.Context(), c.Principal.AsMember(), c.PathValue("org"), memberID(c))
}

type orgEventList struct {
	Events []view.OrgEvent `json:"events"`
	api.Next
}

func (a orgAPI) listEvents(c *web.Call, in api.Paging) (api.Envelope[orgEventList], error) {
	events, next, err := a.orgs.Events(c.Context(), c.Principal.AsMember(), c.PathValue("org"), in.Cursor, in.Size())
	return api.Reply("", orgEventList{view.Map(events, view.OfOrgEvent), api.NextAt(next)}), err
}
