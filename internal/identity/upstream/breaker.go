package upstream

import (
	"errors"
	"sync/atomic"

	"github.com/latchkey/latchkey/internal/identity/upstream/connector"
)

// breaker is a circuit breaker for the rechecks that a request can do without. While an upstream is unreachable, one of
// them at a time tries it on behalf of all users.
type breaker struct{ unreachable, probing atomic.Bool }

// record notes the outcome of a recheck. Only a missing response opens the breaker, because any other fault may concern
// just one user.
func (b *breaker) record(err error) {
	fault, ok := errors.AsType[*connector.Fault](err)
	b.unreachable.Store(ok && fault.Part == connector.Connection)
}

// allow reports whether a recheck may ask the upstream. If it may, it must call done afterwards.
func (b *breaker) allow() (done func(), ok bool) {
	if !b.unreachable.Load() {
		return func() {}, true
	}
	return func() { b.probing.Store(false) }, b.probing.CompareAndSwap(false, true)
}
