package orgs

import (
	"strconv"

	"github.com/latchkey/latchkey/handlers/pages/page"
	"github.com/latchkey/latchkey/handlers/view"
	"github.com/latchkey/latchkey/internal/identity/org"
	"github.com/latchkey/latchkey/internal/platform/audit"
	"github.com/latchkey/latchkey/internal/platform/i18n"
)

var auditPage = load("audit.html")

var actionTexts = map[audit.Action]i18n.Text{
	audit.OrgCreated:            i18n.T("orgs.audit.created"),
	audit.OrgUpdated:            i18n.T("orgs.audit.updated"),
	audit.OrgMemberAdded:        i18n.T("orgs.audit.member_added"),
	audit.OrgMemberUpdated:      i18n.T("orgs.audit.member_updated"),
	audit.OrgMemberRemoved:      i18n.T("orgs.audit.member_removed"),
	audit.OrgInvitationSent:     i18n.T("orgs.audit.invitation_sent"),
	audit.OrgInvitationRevoked:  i18n.T("orgs.audit.invitation_revoked"),
	audit.OrgInvitationAccepted: i18n.T("orgs.audit.invitation_accepted"),
	audit.OrgDomainAdded:        i18n.T("orgs.audit.domain_added"),
	audit.OrgDomainVerified:     i18n.T("orgs.audit.domain_verified"),
	audit.OrgDomainRemoved:      i18n.T("orgs.audit.domain_removed"),
	audit.OrgSetupLinkCreated:   i18n.T("orgs.audit.setup_link_created"),
	audit.OrgSetupLinkRevoked:   i18n.T("orgs.audit.setup_link_revoked"),
	audit.UpstreamCreated:       i18n.T("orgs.audit.upstream_created"),
	audit.UpstreamUpdated:       i18n.T("orgs.audit.upstream_updated"),
	audit.UpstreamDeleted:       i18n.T("orgs.audit.upstream_deleted"),
	audit.APIKeyCreated:         i18n.T("orgs.audit.api_key_created"),
	audit.APIKeyRevoked:         i18n.T("orgs.audit.api_key_revoked"),
	audit.SCIMCreated:           i18n.T("orgs.audit.scim_created"),
	audit.SCIMUpdated:           i18n.T("orgs.audit.scim_updated"),
	audit.SCIMSecretRotated:     i18n.T("orgs.audit.scim_secret_rotated"),
	audit.SCIMDeleted:           i18n.T("orgs.audit.scim_deleted"),
}

type eventRow struct{ org.Event }

// What returns the action in words, or else its name.
func (e eventRow) What() i18n.Text {
	if text, ok := actionTexts[e.Action]; ok {
		return text
	}
	return i18n.Verbatim(string(e.Action))
}

// By is zero if the actor is unknown.
func (e eventRow) By() i18n.Text {
	switch e.ActorType {
	case org.ByUser:
		return i18n.T("orgs.audit.by_user").WithText("user", e.Name(e.Actor))
	case org.ByOperator:
		return i18n.T("orgs.audit.by_operator")
	case org.ByUpstream:
		return i18n.T("orgs.audit.by_upstream")
	case org.BySCIM:
		return i18n.T("orgs.audit.by_scim")
	case org.BySetupLink:
		return i18n.T("orgs.audit.by_setup_link")
	default:
		return i18n.Text{}
	}
}

func (eventRow) Name(user *org.EventUser) i18n.Text {
	if user.Email == "" {
		return i18n.T("orgs.audit.former_member").With("id", strconv.FormatInt(user.ID, 10))
	}
	return i18n.Verbatim(user.Email)
}

func showAudit(r *request) error {
	cursor, err := r.cursor()
	if err != nil {
		return err
	}
	events, next, err := r.pages.Orgs.Events(r.Context(), r.AsMember(), r.access.Org.ID, cursor, page.ListSize)
	if err != nil {
		return err
	}
	rows := view.Map(events, func(event org.Event) eventRow { return eventRow{event} })
	return r.render(auditPage, auditTab.Name, nil, page.List[eventRow]{Items: rows, Paging: r.pagingTo(next)})
}
