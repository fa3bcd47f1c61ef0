package console

import (
	"fmt"
	"testing"

	"github.com/latchkey/latchkey/internal/platform/audit"
)

func TestBarsAreToScale(t *testing.T) {
	c := newChart("", "", "", []audit.Logins{{}, {Succeeded: 1500, Failed: 400}})
	if top := c.Lines[gridSteps]; top.Y != 0 || top.Label != "2k" {
		t.Errorf("the top line is %+v", top)
	}
	b := c.Bars[1]
	if got := fmt.Sprint(b.Middle, b.SucceededY, b.SucceededH, b.FailedY, b.FailedH,
		c.Succeeded); got != "75.00% 25.00% 75.00% 5.00% 20.00% 1,500" {
		t.Errorf("the bar is %s", got)
	}
	if empty := newChart("", "", "", []audit.Logins{{}}).Bars[0]; empty.FailedY != 100 || empty.FailedH != 0 {
		t.Errorf("without logins the bar is %+v", empty)
	}
}
