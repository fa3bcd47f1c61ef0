package batch

import (
	"errors"
	"slices"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/latchkey/latchkey/storage/dberr"
)

// pausedBatcher doubles numbers. Each batch waits for its outcome, and panics on errPanic.
type pausedBatcher struct {
	*Batcher[int, int]
	outcomes chan error
	batches  [][]int
	results  sync.Map
}

var errPanic = errors.New("panic")

func newPausedBatcher() *pausedBatcher {
	b := &pausedBatcher{outcomes: make(chan error)}
	b.Batcher = New(1, func(requests []int) ([]int, error) {
		b.batches = append(b.batches, slices.Clone(requests))
		err := <-b.outcomes
		if errors.Is(err, errPanic) {
			panic(err)
		}
		var doubled []int
		for _, n := range requests {
			doubled = append(doubled, 2*n)
		}
		return doubled, err
	})
	return b
}

// send submits each number in turn, without waiting for the results.
func (b *pausedBatcher) send(numbers ...int) {
	for _, n := range numbers {
		go func() {
			defer func() { _ = recover() }()
			if result, err := b.Do(n); err != nil {
				b.results.Store(n, err)
			} else {
				b.results.Store(n, result)
			}
		}()
		synctest.Wait()
	}
}

func (b *pausedBatcher) finish(outcomes ...error) {
	for _, outcome := range outcomes {
		b.outcomes <- outcome
		synctest.Wait()
	}
}

func (b *pausedBatcher) want(t *testing.T, n int, want any) {
	t.Helper()
	if got, _ := b.results.Load(n); got != want {
		t.Errorf("the answer to %d is %v, want %v", n, got, want)
	}
}

// Sharing a running query, even for the same question, could miss a revocation.
func TestARequestNeverJoinsARunningBatch(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b := newPausedBatcher()
		b.send(1, 2, 1, 3, 3)
		b.finish(nil)
		b.want(t, 2, nil)
		b.finish(nil)
		if want := [][]int{{1}, {2, 1, 3, 3}}; !slices.EqualFunc(b.batches, want, slices.Equal) {
			t.Errorf("batches = %v, want %v", b.batches, want)
		}
		b.want(t, 2, 4)
		b.want(t, 3, 6)
	})
}

func TestBatchesAreBounded(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b := newPausedBatcher()
		for n := range maxSize + 3 {
			b.send(n)
		}
		b.finish(nil, nil, nil)
		var sizes []int
		for _, batch := range b.batches {
			sizes = append(sizes, len(batch))
		}
		if !slices.Equal(sizes, []int{1, maxSize, 2}) {
			t.Errorf("sizes = %v", sizes)
		}
		for n := range maxSize + 3 {
			b.want(t, n, 2*n)
		}
	})
}

func TestAFailureReachesItsWholeBatchAndNoOther(t *testing.T) {
	for outcome, want := range map[error]error{dberr.ErrUnavailable: dberr.ErrUnavailable, errPanic: errAbandoned} {
		synctest.Test(t, func(t *testing.T) {
			b := newPausedBatcher()
			b.send(1, 2, 3)
			b.finish(nil)
			b.send(4)
			b.finish(outcome, nil)
			b.want(t, 1, 2)
			b.want(t, 3, want)
			b.want(t, 4, 8)
		})
	}
}

func TestTheWaitForEarlierBatchesIsBounded(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b := newPausedBatcher()
		b.send(1, 2, 3)
		time.Sleep(dberr.QueryTimeout)
		synctest.Wait()
		b.want(t, 2, errQueueTimeout)
		b.want(t, 3, errQueueTimeout)
		b.send(4)
		b.finish(nil, nil)
		b.want(t, 4, 8)
		if want := [][]int{{1}, {4}}; !slices.EqualFunc(b.batches, want, slices.Equal) {
			t.Errorf("batches = %v, want %v", b.batches, want)
		}
	})
}
