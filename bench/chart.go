package main

import (
	"bytes"
	"fmt"
	"html"
	"os"
	"strings"
)

// The chart's dimensions, in pixels.
const (
	chartWidth, labelWidth, longestBar = 720, 210, 440
	barStep, groupGap, legendHeight    = 15, 14, 56
)

var chartSeries = []struct{ server, title, colour string }{
	{latchkeyName, "Latchkey", "#1f6feb"},
	{opensslName, "With OpenSSL", "#0a3069"},
	{nodeName, "oidc-provider (no database)", "#d08700"},
	{hydraName, "Ory Hydra", "#6e7781"},
}

// drawChart draws the operations that were measured on Hydra. Each is scaled to its fastest server.
func (c *comparison) drawChart() error {
	if c.chart == "" {
		return nil
	}
	var svg bytes.Buffer
	text := func(x, y int, anchor, label string) {
		fmt.Fprintf(&svg, `<text x="%d" y="%d" text-anchor="%s">%s</text>`+"\n", x, y, anchor, html.EscapeString(label))
	}
	bar := func(x, y, width int, colour string) {
		fmt.Fprintf(&svg, `<rect x="%d" y="%d" width="%d" height="12" fill="%s"/>`+"\n", x, y, width, colour)
	}
	text(labelWidth/2, 20, "start", "Per second. Each path has its own scale.")
	x := labelWidth / 2
	for _, series := range chartSeries {
		bar(x, 30, 12, series.colour)
		text(x+17, 40, "start", series.title)
		x += 40 + 6*len(series.title)
	}
	y := legendHeight
	for _, o := range operations {
		if c.find(hydraName, o.name).requests == 0 {
			continue
		}
		var fastest float64
		for _, series := range chartSeries {
			fastest = max(fastest, c.find(series.server, o.name).rate())
		}
		text(labelWidth-10, y+10, "end", strings.ReplaceAll(o.title, "`", ""))
		for _, series := range chartSeries {
			if rate := c.find(series.server, o.name).rate(); rate > 0 {
				width := int(longestBar * rate / fastest)
				bar(labelWidth, y, width, series.colour)
				text(labelWidth+width+5, y+10, "start", figure(rate))
				y += barStep
			}
		}
		y += groupGap
	}
	return os.WriteFile(c.chart, fmt.Appendf(nil,
		`<svg xmlns="http://www.w3.org/2000/svg" width="%d" height="%d" font-family="sans-serif" font-size="12">`+"\n"+
			`<rect width="100%%" height="100%%" fill="#fff"/>`+"\n%s</svg>\n", chartWidth, y, &svg), 0o644)
}
