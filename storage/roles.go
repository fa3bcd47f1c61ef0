package storage

import (
	"context"

	"github.com/uptrace/bun"
)

type Role struct {
	bun.BaseModel `bun:"table:roles"`

	Name        string   `bun:",pk"`
	Permissions WordList `bun:",notnull"`
	// MinPermissionsVersion is the permissions version at which the role last lost a permission.
	MinPermissionsVersion int64 `bun:"outdated_before"`
	// These say that the role's org:manage and user:impersonate are server permissions, and not an app's of the same
	// name.
	ManagesOrgs, Impersonates bool

	// PermissionsVersion is the permissions version at which the role was read.
	PermissionsVersion int64 `bun:"rights_generation,scanonly"`
}

type Roles struct{ h Handle }

func (h Handle) Roles() Roles { return Roles{h} }

// All returns every role, sorted by name.
func (t Roles) All(ctx context.Context) (roles []Role, err error) {
	err = t.h.scan(ctx, t.h.reader.NewSelect().Model(&roles).
		Column("name", "permissions", "outdated_before", "manages_orgs", "impersonates").
		ColumnExpr("(SELECT value FROM counters WHERE name = ?) AS rights_generation", PermissionsVersion).
		Order("name"))
	return roles, err
}

// FilterExisting returns those of the names that a role has. There must be at least one name.
func (t Roles) FilterExisting(ctx context.Context, names []string) (existing []string, err error) {
	err = t.h.scan(ctx, t.h.reader.NewSelect().Table("roles").Column("name").Where("name IN (?)", bun.List(names)),
		&existing)
	return existing, err
}

// Put creates a role or replaces its permissions. A new role starts at the current permissions version, so that it does
// not revive tokens that name a deleted role of the same name.
func (t Roles) Put(ctx context.Context, name string, permissions WordList) error {
	return t.h.exec(ctx, t.h.writer.NewInsert().Model(&Role{Name: name, Permissions: permissions}).
		Value("outdated_before", "(SELECT value FROM counters WHERE name = ?)", PermissionsVersion).
		On("CONFLICT (name) DO UPDATE").Set("permissions = EXCLUDED.permissions").Returning("NULL"))
}

// MarkServerPermissions sets ManagesOrgs and Impersonates.
func (t Roles) MarkServerPermissions(ctx context.Context, name string, managesOrgs, impersonates bool) error {
	return t.h.exec(ctx, t.h.writer.NewUpdate().Table("roles").
		Set("manages_orgs = ?, impersonates = ?", managesOrgs, impersonates).Where("name = ?", name))
}

// InvalidateTokens invalidates the tokens that name the role and are older than the given permissions version.
func (t Roles) InvalidateTokens(ctx context.Context, name string, version int64) error {
	return t.h.exec(ctx, t.h.writer.NewUpdate().Table("roles").Set("outdated_before = ?", version).
		Where("name = ?", name))
}

// Delete deletes a role and its assignments to users.
func (t Roles) Delete(ctx context.Context, name string) error {
	return t.h.execOrNotFound(ctx, t.h.writer.NewDelete().Table("roles").Where("name = ?", name))
}
