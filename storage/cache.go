package storage

import (
	"context"
	"sync"
	"sync/atomic"
	"time"
)

// CacheLife is how long a replica may use a client or a key without asking
// the database again.
const CacheLife = time.Second

// WaitForCacheExpiry returns once no replica can still use what it read before the
// call. Whoever takes a client or a key away calls it before answering.
func WaitForCacheExpiry() { time.Sleep(CacheLife) }

// Cache holds one value for CacheLife. The zero value is an empty cache.
type Cache[T any] struct {
	current atomic.Pointer[cached[T]]
	mu      sync.Mutex
	loading *load[T]
}

type cached[T any] struct {
	value T
	// readAt is taken before the read, so that a slow read cannot extend the value's lifetime.
	readAt time.Time
}

type load[T any] struct {
	cached[T]
	done chan struct{}
	err  error
}

// Get returns a value that was read within the last CacheLife. Callers that arrive during a read share that read's
// value or error.
func (c *Cache[T]) Get(ctx context.Context, read func(context.Context) (T, error)) (T, error) {
	return c.Since(ctx, time.Now().Add(-CacheLife), read)
}

// Since returns a value whose read began after the given time.
func (c *Cache[T]) Since(ctx context.Context, oldest time.Time, read func(context.Context) (T, error)) (T, error) {
	for {
		if current := c.current.Load(); current != nil && !current.readAt.Before(oldest) {
			return current.value, nil
		}
		if load := c.join(ctx, read); load.err != nil {
			return load.value, load.err
		}
	}
}

// Last returns the latest value, even if it has expired.
func (c *Cache[T]) Last() (value T, ok bool) {
	if current := c.current.Load(); current != nil {
		return current.value, true
	}
	return value, false
}

// join waits for the read that is in progress, or starts a read if there is none.
func (c *Cache[T]) join(ctx context.Context, read func(context.Context) (T, error)) *load[T] {
	c.mu.Lock()
	if running := c.loading; running != nil {
		c.mu.Unlock()
		<-running.done
		return running
	}
	own := &load[T]{done: make(chan struct{})}
	own.readAt = time.Now()
	c.loading = own
	c.mu.Unlock()

	defer func() {
		c.mu.Lock()
		c.loading = nil
		c.mu.Unlock()
		close(own.done)
	}()
	// Other callers share this read, so one caller's deadline must not end it.
	ctx = context.WithoutCancel(ctx)
	// A first read is not reserved, because anyone can ask for values that do not exist.
	if c.current.Load() != nil {
		ctx = Reserved(ctx)
	}
	if own.value, own.err = read(ctx); own.err == nil {
		c.current.Store(&own.cached)
	}
	return own
}
