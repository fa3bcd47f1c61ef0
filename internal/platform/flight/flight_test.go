package flight_test

import (
	"context"
	"errors"
	"testing"
	"testing/synctest"
	"time"

	"github.com/latchkey/latchkey/internal/platform/flight"
)

func TestACallOutlivesTheRequestThatStartedIt(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var group flight.Group
		calls := 0
		call := func(ctx context.Context) error {
			calls++
			time.Sleep(10 * time.Second)
			return ctx.Err()
		}
		short, cancel := context.WithTimeout(t.Context(), time.Second)
		defer cancel()
		if err := group.Do(short, "key", call); !errors.Is(err, flight.ErrStoppedWaiting) {
			t.Errorf("the request that ended got %v", err)
		}
		if err := group.Do(t.Context(), "key", call); err != nil || calls != 1 {
			t.Errorf("the request that stayed got %v, after %d calls", err, calls)
		}
	})
}

func TestAPanicBecomesAnError(t *testing.T) {
	if new(flight.Group).Do(t.Context(), "key", func(context.Context) error { panic("a bug") }) == nil {
		t.Error("the call succeeded")
	}
}

func TestACheckThatKeepsFailingSlowlyLetsNobodyPass(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var schedule flight.Schedule
		failure := errors.New("the result cannot be stored")
		run := func() (bool, error) {
			return schedule.Run(t.Context(), "key", time.Hour, func(context.Context) error {
				time.Sleep(5 * time.Second)
				return failure
			})
		}
		if checked, err := run(); checked || err != nil {
			t.Errorf("the first slow check gave %t, %v", checked, err)
		}
		time.Sleep(5 * time.Second)
		if _, err := run(); !errors.Is(err, failure) {
			t.Errorf("the retry gave %v", err)
		}
	})
}
