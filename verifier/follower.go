package verifier

import (
	"context"
	"encoding/base64"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"strconv"
	"sync/atomic"
	"time"
)

const (
	// longestWait is under the idle limits of common proxies.
	longestWait = 20 * time.Second
	// pollGap is the least time between long polls. It gathers a busy feed's
	// entries, and keeps a server that will not wait from being hammered.
	pollGap        = 50 * time.Millisecond
	maxCursorBytes = 512
)

// follower copies the revocation feed into memory.
type follower struct {
	remote                 *remote
	address, authorization string
	revoked                *revocations
	maxStaleness           time.Duration
	// wait is how long the server may hold a poll, and grace how much longer the answer may take.
	wait, grace time.Duration

	cursor string
	outage outage

	// currentAt is when the last request that reached the feed's end was sent.
	// Its arrival would prove less: an answer can be held up on the way.
	currentAt atomic.Pointer[time.Time]
	// full is set from when an entry did not fit until the feed's end is reached.
	full atomic.Bool
}

func newFollower(remote *remote, address string, config Config, revoked *revocations) *follower {
	credentials := url.QueryEscape(config.ClientID) + ":" + url.QueryEscape(config.ClientSecret) // RFC 6749 §2.3.1
	f := &follower{
		remote: remote, address: address, revoked: revoked, maxStaleness: config.MaxStaleness,
		authorization: "Basic " + base64.StdEncoding.EncodeToString([]byte(credentials)),
		wait:          longestWait, grace: requestTimeout,
		outage: outage{log: config.Logger, task: "following the revocation feed"},
	}
	// A quarter each for a quiet poll, a poll that is lost, noticing the loss, and asking again.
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
	if age := time.Since(*f.currentAt.Load()); age > f.maxStaleness {
		return fmt.Errorf("%w: the revocations are %s old", ErrUnavailable, age.Round(time.Second))
	}
	return nil
}

// follow polls until ctx ends. After a failure it asks without waiting, to be current again at once.
func (f *follower) follow(ctx context.Context) {
	for more := false; ; {
		var err error
		next := time.Now().Add(pollGap)
		if more {
			err = f.catchUp(ctx)
			more = false
		} else {
			more, err = f.poll(ctx, f.wait)
		}
		if err == nil {
			f.outage.over()
		} else if ctx.Err() == nil {
			more, next = true, time.Now().Add(f.outage.failed(err))
		}
		f.revoked.prune(time.Now())
		if !sleep(ctx, time.Until(next)) {
			return
		}
	}
}

// catchUp reads to the feed's end.
func (f *follower) catchUp(ctx context.Context) error {
	for {
		if more, err := f.poll(ctx, 0); err != nil || !more {
			return err
		}
	}
}

// poll reads one page. The cursor moves only when all of the page is stored.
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
	_, err = f.remote.get(ctx, f.address+"?"+query.Encode(), http.Header{
		"Authorization": {f.authorization},
	}, timeout, &page)
	switch {
	case errors.Is(err, statusError(http.StatusBadRequest)):
		f.cursor = "" // What is known stays in force under the new snapshot.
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
		f.currentAt.Store(&sentAt)
		f.full.Store(false)
	}
	return page.More, nil
}
