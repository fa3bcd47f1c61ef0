package role

// Need lists permissions. An actor must have at least one of them.
type Need []string

// Everything stands for all server permissions together. It guards tasks that would allow impersonating any user.
const Everything = "every permission"

// The permissions that each administrative task requires, in both the admin API and the console.
var (
	ToAdminister      = Need(ServerPermissions)
	ToReadUsers       = Need{UserRead}
	ToManageUsers     = Need{UserManage}
	ToReadRoles       = Need{RoleManage, UserRead}
	ToManageRoles     = Need{RoleManage}
	ToManageClients   = Need{ClientManage}
	ToManageKeys      = Need{KeyManage}
	ToManageUpstreams = Need{Everything}
	ToManageWebhooks  = Need{Everything}
	ToReadAudit       = Need{AuditRead}
)
