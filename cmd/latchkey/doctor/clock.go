package doctor

import (
	"context"
	"fmt"
	"strings"
	"time"

	"github.com/latchkey/latchkey/storage"
)

// maxSkew is a clock difference that token verifiers and authenticator apps easily tolerate.
const maxSkew = 5 * time.Second

func checkClocks(ctx context.Context, c check, db *storage.DB, echo *echoResult) {
	var compared []string
	compare := func(whose string, theirs, before, after time.Time) {
		compared = append(compared, whose)
		if skew := max(theirs.Sub(after), before.Sub(theirs)); skew > maxSkew {
			c.add(Fail, fmt.Sprintf("The clocks of this machine and of %s differ by %s, so tokens and one-time codes "+
				"can be refused.", whose, skew.Round(time.Second)), "Run NTP on both: `timedatectl set-ntp true`.")
		}
	}
	if echo != nil {
		compare("the server", echo.Time, echo.sent, echo.received)
		if !echo.date.IsZero() && !echo.direct {
			compare("the proxy", echo.date, echo.sent, echo.received)
		}
	}
	if db != nil {
		before := time.Now()
		if theirs, err := db.Clock(ctx); err != nil {
			c.queryFailed(err)
		} else {
			compare("the database", theirs, before, time.Now())
		}
	}
	if len(compared) > 0 {
		c.okIfNoFindings("This machine agrees with %s. It is %s.", strings.Join(compared, " and "),
			time.Now().UTC().Format("15:04:05 UTC on 2 Jan 2006"))
	}
}
