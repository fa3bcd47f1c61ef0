package console

import (
	"fmt"
	"strconv"

	"github.com/latchkey/latchkey/internal/platform/audit"
)

// chart is a stacked bar chart. Positions are percentages, so that it fits any width without scaling its text.
type chart struct {
	Title, Unit       string
	Succeeded, Failed formattedInt
	Bars              []bar
	Lines             []gridLine
}

type bar struct {
	Label                  string
	Succeeded, Failed      formattedInt
	ShowLabel              bool
	X, Middle, Width       percent
	SucceededY, SucceededH percent
	FailedY, FailedH       percent
}

type gridLine struct {
	Y     percent
	Label string
}

type percent float64

func (p percent) String() string { return strconv.FormatFloat(float64(p), 'f', 2, 64) + "%" }

const (
	gridSteps  = 4
	labelEvery = 6
	barShare   = 0.72
)

func newChart(title, unit, layout string, periods []audit.Logins) chart {
	c := chart{Title: title, Unit: unit}
	var peak int64
	for _, period := range periods {
		peak = max(peak, period.Succeeded+period.Failed)
	}
	step := gridStep(peak)
	for i := range int64(gridSteps + 1) {
		c.Lines = append(c.Lines, gridLine{Y: 100 - percent(100*i)/gridSteps, Label: abbreviate(i * step)})
	}
	scale, slot := 100/percent(step*gridSteps), 100/percent(len(periods))
	for i, period := range periods {
		b := bar{
			Label: period.Start.Format(layout), Succeeded: formattedInt(period.Succeeded),
			Failed: formattedInt(period.Failed), ShowLabel: i%labelEvery == labelEvery/2,
			Middle: slot * (percent(i) + .5), Width: slot * barShare, SucceededH: percent(period.Succeeded) * scale,
			FailedH: percent(period.Failed) * scale,
		}
		b.X, b.SucceededY = b.Middle-b.Width/2, 100-b.SucceededH
		b.FailedY = b.SucceededY - b.FailedH
		c.Bars, c.Succeeded, c.Failed = append(c.Bars, b), c.Succeeded+b.Succeeded, c.Failed+b.Failed
	}
	return c
}

// gridStep returns the smallest round distance between grid lines at which the chart fits the peak.
func gridStep(peak int64) int64 {
	for magnitude := int64(1); ; magnitude *= 10 {
		for _, digit := range []int64{1, 2, 3, 5} {
			if digit*magnitude*gridSteps >= peak {
				return digit * magnitude
			}
		}
	}
}

func abbreviate(count int64) string {
	switch {
	case count >= 1e6:
		return fmt.Sprintf("%gM", float64(count)/1e6)
	case count >= 1e3:
		return fmt.Sprintf("%gk", float64(count)/1e3)
	}
	return strconv.FormatInt(count, 10)
}
