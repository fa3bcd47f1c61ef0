package manifest

import (
	"context"
	"errors"
	"slices"

	"go.yaml.in/yaml/v3"

	"github.com/latchkey/latchkey/internal/identity/role"
	"github.com/latchkey/latchkey/internal/platform/option"
	"github.com/latchkey/latchkey/internal/platform/set"
	"github.com/latchkey/latchkey/storage"
)

// deletedRolesKey lets a dump keep a rule that names a deleted role. Leaving the name out could open a client to
// everyone, and listing it under roles would recreate the role.
var deletedRolesKey = fileOnlyKey("deleted_roles", option.CommaList,
	"Roles that clients and upstreams may name although they do not exist. They are not created.")

// deletedRolesOf returns the roles that clients and upstreams name, but that do not exist.
func deletedRolesOf(items map[*section][]item) (deleted []string) {
	for _, i := range slices.Concat(items[clientSection], items[upstreamSection]) {
		deleted = append(deleted, rolesNamedBy(i)...)
	}
	existing := byID(items[roleSection])
	return slices.DeleteFunc(set.Union(deleted, nil),
		func(name string) bool { return name == role.Admin || existing[name] != nil })
}

func (r *reader) deletedRoles(list *yaml.Node) []string {
	names, err := listOf(deletedRolesKey, list)
	if err != nil {
		r.add(list.Line, "%s", err)
	}
	for _, name := range names {
		if problem := role.NameProblem(name); problem != "" {
			r.add(list.Line, "%s", problem)
		}
	}
	return names
}

// deletedRolesStore lets clients and upstreams name the file's deleted roles. Their registries refuse a role that does
// not exist, to catch misspellings. So each such role gets a row while an item that names it is stored. The row is
// gone before the transaction commits, so nobody else ever sees it.
type deletedRolesStore struct {
	store
	db      *storage.DB
	deleted []string
}

func (s deletedRolesStore) put(ctx context.Context, wanted item, stored *item) (secret secretChange, err error) {
	named := set.Intersect(set.Union(rolesNamedBy(wanted), nil), s.deleted)
	if len(named) == 0 {
		return s.store.put(ctx, wanted, stored)
	}
	catalog, err := role.Lock(ctx, s.db.Handle) // Otherwise this could delete a role that was just created.
	if err != nil {
		return secret, err
	}
	missing := slices.DeleteFunc(named, catalog.Has)
	for _, name := range missing {
		if err := s.db.Roles().Put(ctx, name, storage.WordList{}); err != nil {
			return secret, err
		}
	}
	// Every error rolls the transaction back, except that a deleted client may be skipped.
	if secret, err = s.store.put(ctx, wanted, stored); err != nil && !errors.Is(err, errDeleted) {
		return secret, err
	}
	for _, name := range missing {
		if err := s.db.Roles().Delete(ctx, name); err != nil {
			return secret, err
		}
	}
	return secret, err
}
