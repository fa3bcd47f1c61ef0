package role

// Requirement lists permissions. An actor must have at least one of them.
type Requirement []string

// AllPermissions stands for all server permissions together. It guards tasks that would allow impersonating any user.
const AllPermissions = "every permission"

// The permissions that each administrative task requires, in both the admin API and the console.
var (
	ToAdminister      = Requirement(ServerPermissions)
	ToReadUsers       = Requirement{UserRead}
	ToManageUsers     = Requirement{UserManage}
	ToReadRoles       = Requirement{RoleManage, UserRead}
	ToManageRoles     = Requirement{RoleManage}
	ToManageClients   = Requirement{ClientManage}
	ToManageKeys      = Requirement{KeyManage}
	ToManageUpstreams = Requirement{AllPermissions}
	ToManageSCIM      = Requirement{AllPermissions}
	ToManageWebhooks  = Requirement{AllPermissions}
	ToManageOrgs      = Requirement{OrgManage}
	ToManageHooks     = Requirement{AllPermissions}
	ToImpersonate     = Requirement{UserImpersonate}
	ToReadAudit       = Requirement{AuditRead}
)
