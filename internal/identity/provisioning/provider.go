package provisioning

import (
	"context"
	"crypto/sha256"
	"fmt"
	"log/slog"
	"net/http"
	"sync"

	"github.com/google/uuid"

	"github.com/latchkey/latchkey/internal/platform/scim"
	"github.com/latchkey/latchkey/storage"
)

const (
	// These limit one organisation's connection, because anyone who proves a domain may have one.
	maxOrgUsers, maxOrgGroups = 500_000, 50_000
	// recountAfter is how many resources a replica creates before it counts a connection's resources again.
	recountAfter = 1000
)

// Service answers the providers' requests.
type Service struct {
	*Registry
	Issuer string
	Log    *slog.Logger

	requests  requestBuffer
	creations storage.SharedTx[newUser]
	// room says how many more users or groups each connection may create before they are counted again.
	room     map[string]int
	roomLock sync.Mutex
}

// Provider is the holder of one connection's token. It sees only that connection's users and groups.
type Provider struct {
	*Service
	Connection *storage.SCIMConnection
	// Name is the userName or the displayName that the request is about, once that is known.
	Name string
}

// exactKey and nameKey return the forms in which values are indexed. nameKey ignores case.
func exactKey(value string) string { return fmt.Sprintf("%.16x", sha256.Sum256([]byte(value))) }
func nameKey(value string) string  { return exactKey(scim.Fold(value)) }

// isID accepts only the spelling that responses use. Postgres would match some others, and fail on the rest.
func isID(id string) bool {
	parsed, err := uuid.Parse(id)
	return err == nil && parsed.String() == id
}

func (p *Provider) location(endpoint, id string) string { return p.Issuer + BasePath + endpoint + id }

func errNotFound(kind string) error {
	return scim.Errorf(http.StatusNotFound, "", "This connection has no %s with that id", kind)
}

func errTaken(cause string) error {
	return scim.Errorf(http.StatusConflict, scim.Uniqueness, "%s", cause)
}

func errInvalid(cause string) error {
	return scim.Errorf(http.StatusBadRequest, scim.InvalidValue, "%s", cause)
}

// requireRoom refuses a new resource beyond an organisation's limit. Counting takes too long to do it every time, so
// several replicas together can exceed the limit a little.
func (p *Provider) requireRoom(
	ctx context.Context, kind string, limit int, count func(context.Context, string) (int, error),
) error {
	key := kind + " " + p.Connection.ID
	take := func(counted int) bool {
		p.roomLock.Lock()
		defer p.roomLock.Unlock()
		if p.room == nil {
			p.room = map[string]int{}
		}
		left := max(p.room[key], counted)
		p.room[key] = left - 1
		return left > 0
	}
	if p.Connection.Org == "" || take(0) {
		return nil
	}
	used, err := count(ctx, p.Connection.ID)
	if err == nil && !take(min(recountAfter, limit-used)) {
		return scim.Errorf(http.StatusForbidden, "", "An organisation's connection can have at most %d %s", limit, kind)
	}
	return err
}
