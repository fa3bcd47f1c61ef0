package main

import (
	"fmt"
	"slices"
)

// rateTargets are the least ratios of Latchkey's rate to another's.
var rateTargets = []struct {
	operation, peer, peerOperation string
	least                          float64
}{
	{opClientCredentials, hydraName, opClientCredentials, 14},
	{opDPoP, latchkeyName, opClientCredentials, 1.0 / 3},
	{opRefresh, hydraName, opRefresh, 10},
	{opIntrospectClient, hydraName, opIntrospectClient, 6},
	{opIntrospect, hydraName, opIntrospectClient, 6},
	{opMe, floorName, opClientCredentials, 0.4},
	{opForwardCookie, latchkeyName, opForwardBearer, 0.9},
	{opLogin, ceilingName, opLogin, 0.95},
}

// Supabase Auth, the leanest peer, is not run here. These are earlier readings.
const supabaseIdleMiB, supabaseLoadedMiB = 32, 51

func (c *comparison) print() {
	speed := newTable("Speed", append([]string{"Operation", "Server"}, figureHeadings...)...)
	for _, operation := range allOperations {
		for _, r := range c.results {
			if r.operation == operation {
				speed.add(append([]string{operation, r.server}, r.figures()...)...)
			}
		}
	}
	speed.print()
	c.printRatios()
	c.printMemory()
}

func (c *comparison) rate(server, operation string) float64 {
	i := slices.IndexFunc(c.results, func(r result) bool { return r.server == server && r.operation == operation })
	if i < 0 {
		return 0
	}
	return c.results[i].rate()
}

func (c *comparison) printRatios() {
	ratios := newTable("Ratios", "Latchkey's", "Against", "Ratio", "Target", "Verdict")
	for _, target := range rateTargets {
		own, other := c.rate(latchkeyName, target.operation), c.rate(target.peer, target.peerOperation)
		if own > 0 && other > 0 {
			ratios.add(target.operation, target.peer+", "+target.peerOperation,
				fmt.Sprintf("%.3g×", own/other), fmt.Sprintf("%.3g×", target.least), verdict(own/other >= target.least))
		}
	}
	ratios.print()
}

func (c *comparison) printMemory() {
	loaded := map[string]float64{}
	for _, r := range c.results {
		loaded[r.server] = max(loaded[r.server], r.mib)
	}
	cell := func(readings map[string]float64, server string, limit float64) string {
		if server != latchkeyName {
			return fmt.Sprintf("%.1f", readings[server])
		}
		if hydra, measured := readings[hydraName]; measured {
			limit = min(limit, hydra)
		}
		return fmt.Sprintf("%.1f (below %.0f: %s)", readings[server], limit, verdict(readings[server] < limit))
	}
	memory := newTable("Resident memory", "Server", "Idle MiB", "Loaded MiB")
	for _, server := range allServers {
		if loaded[server] > 0 {
			memory.add(server, cell(c.idleMiB, server, supabaseIdleMiB), cell(loaded, server, supabaseLoadedMiB))
		}
	}
	memory.print()
}
