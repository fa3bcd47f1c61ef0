package storage_test

import (
	"context"
	"errors"
	"fmt"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/latchkey/latchkey/internal/testkit/must"
	"github.com/latchkey/latchkey/internal/testkit/testdb/opened"
	"github.com/latchkey/latchkey/storage"
)

// counting returns a read that takes a while and says how many have begun.
func counting(takes time.Duration) func(context.Context) (int64, error) {
	var reads atomic.Int64
	return func(context.Context) (int64, error) {
		defer time.Sleep(takes)
		return reads.Add(1), nil
	}
}

func TestCacheSharesAReadAndCountsItsLifeFromTheStart(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var cache storage.Cache[int64]
		read := counting(storage.CacheLife / 2)
		expect := func(want int64) error {
			got, err := cache.Get(t.Context(), read)
			if err == nil && got != want {
				return fmt.Errorf("got read %d, want %d", got, want)
			}
			return err
		}
		must.Succeed(t, errors.Join(opened.Race(20, func(int) error { return expect(1) })...))
		must.Succeed(t, expect(1))
		time.Sleep(storage.CacheLife/2 + 1)
		must.Succeed(t, expect(2))
	})
}

func TestCacheDoesNotSettleForAReadThatBeganTooEarly(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var cache storage.Cache[int64]
		read := counting(3 * storage.CacheLife)
		go func() { _, _ = cache.Get(t.Context(), read) }()
		time.Sleep(2 * storage.CacheLife)
		if got, err := cache.Get(t.Context(), read); err != nil || got != 2 {
			t.Errorf("Get = %d, %v, want the second read", got, err)
		}
	})
}

func TestCacheServesNothingStaleInAnOutage(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var cache storage.Cache[int64]
		read := counting(time.Millisecond)
		_, err := cache.Get(t.Context(), read)
		must.Succeed(t, err)
		storage.WaitForCacheExpiry()
		_, err = cache.Get(t.Context(), func(context.Context) (int64, error) { return 0, storage.ErrUnavailable })
		wantErr(t, err, storage.ErrUnavailable)
		if last, ok := cache.Last(); !ok || last != 1 {
			t.Errorf("Last = %d, %v", last, ok)
		}
		if got, err := cache.Get(t.Context(), read); err != nil || got != 2 {
			t.Errorf("after the outage: %d, %v", got, err)
		}
	})
}
