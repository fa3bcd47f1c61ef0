package main

import (
	"fmt"
	"slices"
)

// maxLoadedMiB is the loaded memory that neither build may exceed.
const maxLoadedMiB = 60.8

// target is a performance goal: a bound on Latchkey's value divided by a baseline.
type target struct {
	name            string
	value, baseline float64
	// Exactly one bound is set.
	atLeast, atMost float64
}

func (c *comparison) targets() []target {
	own := func(operation string) result { return c.find(latchkeyName, operation) }
	rate := func(operation, server, other string, atLeast float64) target {
		return target{
			name:  fmt.Sprintf("%s against %s, %s", operation, server, other),
			value: own(operation).rate(), baseline: c.find(server, other).rate(), atLeast: atLeast,
		}
	}
	verificationCost := func(operation string) target {
		bare := c.find(bareName, operation)
		return target{
			name: operation + ", server CPU against one bare verification", atMost: 2,
			value:    own(operation).microsEach(own(operation).cost.server),
			baseline: bare.microsEach(bare.cost.server),
		}
	}
	quiet, flood := own(opClientCredentials), own(opFlood)
	return []target{
		rate(opClientCredentials, floorName, opClientCredentials, 0.8),
		rate(opDPoP, latchkeyName, opClientCredentials, 1.0/3),
		rate(opRefresh, hydraName, opRefresh, 20),
		rate(opRefreshES256, hydraName, opRefreshES256, 10),
		rate(opRefreshRS256, bareName, opRefreshRS256, 0.8),
		rate(opCodeES256, hydraName, opCodeES256, 20),
		verificationCost(opIntrospectUnseen), verificationCost(opMeUnseen),
		rate(opIntrospectKey, latchkeyName, opIntrospectUnseen, 1),
		rate(opForwardCookie, latchkeyName, opForwardBearer, 0.9),
		rate(opLogout, latchkeyName, opRefreshAPI, 0.5),
		rate(opRevoke, latchkeyName, opRefresh, 0.5),
		rate(opSignOut, latchkeyName, opRefreshES256, 0.5),
		rate(opLogin, bareName, opLogin, 0.95),
		{name: "p99 in a flood against quiet", value: flood.p99.Seconds(), baseline: quiet.p99.Seconds(), atMost: 3},
		{name: "The same, alone", value: flood.alone.p99.Seconds(), baseline: quiet.alone.p99.Seconds(), atMost: 3},
		{name: "Idle MiB", value: c.idle[latchkeyName].mib, baseline: 1, atMost: 32},
		{name: "Loaded MiB, long-term goal", value: c.loadedMemory(latchkeyName).mib, baseline: 1, atMost: 50},
		{name: "Loaded MiB", value: c.loadedMemory(latchkeyName).mib, baseline: 1, atMost: maxLoadedMiB},
	}
}

func (c *comparison) printTargets() {
	targets := newTable("Targets", "Figure", "Measured", "Target", "Verdict")
	for _, t := range slices.Concat(c.targets(), c.opensslTargets(), c.syncTargets(), c.scimTargets()) {
		switch measured := t.value / t.baseline; {
		case figure(measured) == "":
		case t.atMost == 0:
			targets.add(t.name, figure(measured), "≥ "+figure(t.atLeast), verdict(measured >= t.atLeast))
		default:
			targets.add(t.name, figure(measured), "≤ "+figure(t.atMost), verdict(measured <= t.atMost))
		}
	}
	targets.print()
}
