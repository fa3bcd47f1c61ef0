package role

// Need is the permissions of which a task wants one.
type Need []string

// Everything is met only by all of the server's permissions. It guards what could make anyone any user.
const Everything = "every permission"

// What each administrative task needs, in the admin API and the console alike.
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
