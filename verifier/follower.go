package verifier

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"strconv"
	"sync/atomic"
	"time"
)

const (
	// maxPollWait is below the idle timeouts of common proxies.
	maxPollWait = 20 * time.Second
	// minPollInterval is the minimum time between long polls. It batches the entries of a busy feed, and limits the
	// load on a server that responds without waiting.
	minPollInterval = 50 * time.Millisecond
	maxCursorBytes  = 512
)

// follower copies the revocation feed into memory.
type follower struct {
	issuer                 *issuerClient
	feedURL, authorization string
	revoked                *revocations
	maxStaleness           time.Duration
	// wait is how long the server may hold a long poll. grace is how much longer the response may take.
	wait, grace time.Duration

	cursor  string
	backoff backoff

	// syncedAt is when the last request that reached the end of the feed was sent. The time of the response would
	// overstate freshness, because a response can be delayed in transit.
	syncedAt atomic.Pointer[time.Time]
	// full is set when an entry exceeds Config.MaxRevocations, and cleared at the end of the feed.
	full atomic.Bool
}

func newFollower(issuer *issuerClient, feedURL string, config Config, revoked *revocations) *follower {
	f := &follower{
		issuer: issuer, feedURL: feedURL, revoked: revoked, maxStaleness: config.MaxStaleness,
		authorization: config.authorization(),
		wait:          maxPollWait, grace: requestTimeout,
		backoff: backoff{log: config.Logger, task: "following the revocation feed"},
	}
	// MaxStaleness must cover four steps: an idle poll, a lost poll, noticing the loss, and the retry.
	if quarter := config.MaxStaleness / 4; quarter > 0 {
		f.wait, f.grace = min(f.wait, quarter.Truncate(time.Second)), min(f.grace, quarter)
	}
	return f
}

func (f *follower) ready() error {
	if f.full.Load() {
		return errFull
	}
	if f.maxStaleness == 0 {
		return nil
	}
	if age := time.Since(*f.syncedAt.Load()); age > f.maxStaleness {
		return fmt.Errorf("%w: the revocations are %s old", ErrUnavailable, age.Round(time.Second))
	}
	return nil
}

// follow polls until ctx ends. A retry after a failure is not a long poll, so that it catches up immediately.
func (f *follower) follow(ctx context.Context) {
	for more := false; ; {
		var err error
		next := time.Now().Add(minPollInterval)
		if more {
			err = f.catchUp(ctx)
			more = false
		} else {
			more, err = f.poll(ctx, f.wait)
		}
		if err == nil {
			f.backoff.reset()
		} else if ctx.Err() == nil {
			more, next = true, time.Now().Add(f.backoff.next(err))
		}
		f.revoked.prune(time.Now())
		if !sleep(ctx, time.Until(next)) {
			return
		}
	}
}

func (f *follower) catchUp(ctx context.Context) error {
	for {
		if more, err := f.poll(ctx, 0); err != nil || !more {
			return err
		}
	}
}

// poll reads one page of the feed. The cursor advances only after the whole page is stored.
func (f *follower) poll(ctx context.Context, wait time.Duration) (more bool, err error) {
	query, timeout := url.Values{}, requestTimeout
	if f.cursor != "" {
		query.Set("cursor", f.cursor)
	}
	if wait > 0 {
		query.Set("wait", strconv.Itoa(int(wait/time.Second)))
		timeout = wait + f.grace
	}
	var page struct {
		Entries []entry `json:"entries"`
		Cursor  string  `json:"cursor"`
		More    bool    `json:"more"`
	}
	sentAt := time.Now()
	_, err = f.issuer.get(ctx, f.feedURL+"?"+query.Encode(), http.Header{
		"Authorization": {f.authorization},
	}, timeout, &page)
	switch {
	case errors.Is(err, statusError(http.StatusBadRequest)):
		f.cursor = "" // Start again from a snapshot. The entries already stored stay in force.
		return false, err
	case errors.Is(err, statusError(http.StatusUnauthorized)):
		return false, fmt.Errorf("%w; check Config.ClientID and Config.ClientSecret", err)
	case err != nil:
		return false, err
	case page.Entries == nil || page.Cursor == "" || len(page.Cursor) > maxCursorBytes ||
		page.More && page.Cursor == f.cursor:
		return false, errors.New("the answer is not a page of the feed")
	}
	if err := f.revoked.add(page.Entries); err != nil {
		if errors.Is(err, errFull) {
			f.full.Store(true)
		}
		return false, err
	}
	f.cursor = page.Cursor
	if !page.More {
		f.syncedAt.Store(&sentAt)
		f.full.Store(false)
	}
	return page.More, nil
}
