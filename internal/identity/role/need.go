package role

// Need is the permissions of which a task wants one.
type Need []string

// What each administrative task needs, in the admin API and the console alike.
var (
	ToAdminister    = Need(serverPermissions)
	ToReadUsers     = Need{UserRead}
	ToManageUsers   = Need{UserManage}
	ToReadRoles     = Need{RoleManage, UserRead}
	ToManageRoles   = Need{RoleManage}
	ToManageClients = Need{ClientManage}
	ToManageKeys    = Need{KeyManage}
	ToReadAudit     = Need{AuditRead}
)
