package audit

import (
	"context"
	"time"

	"github.com/latchkey/latchkey/storage"
)

const (
	day          = 24 * time.Hour
	activityDays = 30
	// commitMargin is how long after its timestamp an event may still be uncommitted.
	commitMargin = time.Minute
)

// Logins counts the logins of a period.
type Logins struct {
	Start             time.Time
	Succeeded, Failed int64
}

// Activity counts the logins of the last 24 hours and 30 days in UTC, oldest first. The last period is still running.
type Activity struct {
	Hours, Days []Logins
	// Complete is false while the totals lag far behind the log.
	Complete bool
}

func firstPeriodStart(now time.Time, length time.Duration, count int) time.Time {
	return now.UTC().Truncate(length).Add(-length * time.Duration(count-1))
}

// UpdateTotals adds new logins to the hourly totals. It runs in the background, to keep this work out of requests.
func (l Log) UpdateTotals(ctx context.Context, now time.Time) error {
	since, until := TotalsRange(now)
	return l.DB.TotalLogins(ctx, since, until)
}

// TotalsRange returns the time range whose logins UpdateTotals counts.
func TotalsRange(now time.Time) (since, until storage.Timestamp) {
	return storage.At(firstPeriodStart(now, day, activityDays)), storage.At(now.Add(-commitMargin))
}

func (l Log) Activity(ctx context.Context, now time.Time) (Activity, error) {
	totals, complete, err := l.DB.LoginTotals(ctx, storage.At(firstPeriodStart(now, day, activityDays)))
	return Activity{
		Hours: groupByPeriod(totals, now, time.Hour, 24), Days: groupByPeriod(totals, now, day, activityDays),
		Complete: complete,
	}, err
}

func groupByPeriod(totals []storage.LoginTotal, now time.Time, length time.Duration, count int) []Logins {
	first, periods := firstPeriodStart(now, length, count), make([]Logins, count)
	for i := range periods {
		periods[i].Start = first.Add(length * time.Duration(i))
	}
	for _, total := range totals {
		if age := total.Hour.Time().Sub(first); age >= 0 && int(age/length) < count {
			periods[age/length].Succeeded += total.Succeeded
			periods[age/length].Failed += total.Failed
		}
	}
	return periods
}
