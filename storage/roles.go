package storage

import (
	"context"

	"github.com/uptrace/bun"
)

// Role is a named set of permissions.
type Role struct {
	bun.BaseModel `bun:"table:roles"`

	Name        string `bun:",pk"`
	Permissions Words  `bun:",notnull"`

	// RightsGeneration is the one at which the role was read.
	RightsGeneration int64 `bun:",scanonly"`
}

// Roles is the table of roles.
type Roles struct{ h Handle }

// Roles returns the table.
func (h Handle) Roles() Roles { return Roles{h} }

// All returns every role in the order of their names.
func (t Roles) All(ctx context.Context) ([]Role, error) {
	var roles []Role
	err := t.h.scan(ctx, t.h.reader.NewSelect().Model(&roles).Column("name", "permissions").
		ColumnExpr("(SELECT value FROM counters WHERE name = ?) AS rights_generation", RightsGeneration).Order("name"))
	return roles, err
}
