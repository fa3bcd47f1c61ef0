package main

import "fmt"

// target is a figure of Latchkey's divided by another, and a bound on that.
type target struct {
	name         string
	own, against float64
	// One of these is set.
	least, most float64
}

func (c *comparison) targets() []target {
	own := func(operation string) result { return c.find(latchkeyName, operation) }
	rate := func(operation, server, other string, least float64) target {
		return target{
			name: fmt.Sprintf("%s against %s, %s", operation, server, other),
			own:  own(operation).rate(), against: c.find(server, other).rate(), least: least,
		}
	}
	checking := func(operation string) target {
		bare := c.find(bareName, operation)
		return target{
			name: operation + ", server CPU against one bare verification", most: 2,
			own:     own(operation).microsEach(own(operation).spent.server),
			against: bare.microsEach(bare.spent.server),
		}
	}
	quiet, flood := own(opClientCredentials), own(opFlood)
	return []target{
		rate(opClientCredentials, floorName, opClientCredentials, 0.8),
		rate(opDPoP, latchkeyName, opClientCredentials, 1.0/3),
		rate(opRefresh, hydraName, opRefresh, 20),
		rate(opRefreshES256, hydraName, opRefreshES256, 10),
		rate(opRefreshRS256, bareName, opRefreshRS256, 0.8),
		rate(opCodeES256, hydraName, opCodeES256, 10),
		checking(opIntrospectUnseen), checking(opMeUnseen),
		rate(opForwardCookie, latchkeyName, opForwardBearer, 0.9),
		rate(opLogout, latchkeyName, opRefreshAPI, 0.5),
		rate(opRevoke, latchkeyName, opRefresh, 0.5),
		rate(opSignOut, latchkeyName, opRefreshES256, 0.5),
		rate(opLogin, bareName, opLogin, 0.95),
		{name: "p99 in a flood against quiet", own: flood.p99.Seconds(), against: quiet.p99.Seconds(), most: 3},
		{name: "The same, alone", own: flood.alone.p99.Seconds(), against: quiet.alone.p99.Seconds(), most: 3},
		{name: "Idle MiB", own: c.idle[latchkeyName].mib, against: 1, most: 32},
		{name: "Loaded MiB", own: c.loaded(latchkeyName).mib, against: 1, most: 50},
	}
}

func (c *comparison) printTargets() {
	targets := newTable("Targets", "Figure", "Measured", "Target", "Verdict")
	for _, t := range c.targets() {
		switch measured := t.own / t.against; {
		case figure(measured) == "":
		case t.most == 0:
			targets.add(t.name, figure(measured), "≥ "+figure(t.least), verdict(measured >= t.least))
		default:
			targets.add(t.name, figure(measured), "≤ "+figure(t.most), verdict(measured <= t.most))
		}
	}
	targets.print()
}
