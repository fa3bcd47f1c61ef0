package storage

import (
	"errors"
	"slices"
	"sync"
	"testing"
	"testing/synctest"
	"time"
)

// heldGatherer doubles numbers. Each batch waits for its outcome, and panics on errPanic.
type heldGatherer struct {
	*batcher[int, int]
	outcomes chan error
	batches  [][]int
	answers  sync.Map
}

var errPanic = errors.New("panic")

func newHeldGatherer() *heldGatherer {
	g := &heldGatherer{outcomes: make(chan error)}
	g.batcher = newBatcher(1, func(asks []int) ([]int, error) {
		g.batches = append(g.batches, slices.Clone(asks))
		err := <-g.outcomes
		if errors.Is(err, errPanic) {
			panic(err)
		}
		return column(asks, func(n int) int { return 2 * n }), err
	})
	return g
}

// send asks for each number in turn, without waiting for the answers.
func (g *heldGatherer) send(numbers ...int) {
	for _, n := range numbers {
		go func() {
			defer func() { _ = recover() }()
			if answer, err := g.ask(n); err != nil {
				g.answers.Store(n, err)
			} else {
				g.answers.Store(n, answer)
			}
		}()
		synctest.Wait()
	}
}

func (g *heldGatherer) finish(outcomes ...error) {
	for _, outcome := range outcomes {
		g.outcomes <- outcome
		synctest.Wait()
	}
}

func (g *heldGatherer) want(t *testing.T, n int, want any) {
	t.Helper()
	if got, _ := g.answers.Load(n); got != want {
		t.Errorf("the answer to %d is %v, want %v", n, got, want)
	}
}

// Sharing a running query, even for the same question, could miss a revocation.
func TestARequestNeverJoinsARunningBatch(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		g := newHeldGatherer()
		g.send(1, 2, 1, 3, 3)
		g.finish(nil)
		g.want(t, 2, nil)
		g.finish(nil)
		if want := [][]int{{1}, {2, 1, 3, 3}}; !slices.EqualFunc(g.batches, want, slices.Equal) {
			t.Errorf("batches = %v, want %v", g.batches, want)
		}
		g.want(t, 2, 4)
		g.want(t, 3, 6)
	})
}

func TestBatchesAreBounded(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		g := newHeldGatherer()
		for n := range maxBatch + 3 {
			g.send(n)
		}
		g.finish(nil, nil, nil)
		if sizes := column(g.batches, func(batch []int) int { return len(batch) }); !slices.Equal(sizes,
			[]int{1, maxBatch, 2}) {
			t.Errorf("sizes = %v", sizes)
		}
		for n := range maxBatch + 3 {
			g.want(t, n, 2*n)
		}
	})
}

func TestAFailureReachesItsWholeBatchAndNoOther(t *testing.T) {
	for outcome, want := range map[error]error{ErrUnavailable: ErrUnavailable, errPanic: errAbandoned} {
		synctest.Test(t, func(t *testing.T) {
			g := newHeldGatherer()
			g.send(1, 2, 3)
			g.finish(nil)
			g.send(4)
			g.finish(outcome, nil)
			g.want(t, 1, 2)
			g.want(t, 3, want)
			g.want(t, 4, 8)
		})
	}
}

func TestTheWaitForEarlierBatchesIsBounded(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		g := newHeldGatherer()
		g.send(1, 2, 3)
		time.Sleep(queryTimeout)
		synctest.Wait()
		g.want(t, 2, errNoLane)
		g.want(t, 3, errNoLane)
		g.send(4)
		g.finish(nil, nil)
		g.want(t, 4, 8)
		if want := [][]int{{1}, {4}}; !slices.EqualFunc(g.batches, want, slices.Equal) {
			t.Errorf("batches = %v, want %v", g.batches, want)
		}
	})
}
