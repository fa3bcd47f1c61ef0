package main

import (
	"bytes"
	"fmt"
	"os"
	"strconv"
	"time"
)

// tick is the unit of CPU time in /proc on every architecture that Go supports.
const tick = 10 * time.Millisecond

// usage is what /proc says of one process.
type usage struct {
	parent int
	// cpu includes the children that have ended.
	cpu time.Duration
	memory
}

// memory is what is resident, and the part of it that is no file's pages.
type memory struct{ mib, ownMiB float64 }

func (m memory) higher(other memory) memory {
	return memory{max(m.mib, other.mib), max(m.ownMiB, other.ownMiB)}
}

func (m memory) String() string { return fmt.Sprintf("%s (%s)", figure(m.mib), figure(m.ownMiB)) }

func usageOf(pid int) (usage, error) {
	stat, err := os.ReadFile(fmt.Sprintf("/proc/%d/stat", pid))
	if err != nil {
		return usage{}, err
	}
	// The second field is the name, which may hold spaces.
	fields := bytes.Fields(stat[bytes.LastIndexByte(stat, ')')+1:])
	if len(fields) < 22 {
		return usage{}, fmt.Errorf("the status of process %d is cut short", pid)
	}
	number := func(position int) int { // as proc(5) counts
		value, _ := strconv.Atoi(string(fields[position-3]))
		return value
	}
	var size, resident, ofFiles float64
	pages, err := os.ReadFile(fmt.Sprintf("/proc/%d/statm", pid))
	if err == nil {
		_, err = fmt.Sscan(string(pages), &size, &resident, &ofFiles)
	}
	page := float64(os.Getpagesize()) / (1 << 20)
	return usage{
		parent: number(4),
		cpu:    time.Duration(number(14)+number(15)+number(16)+number(17)) * tick,
		memory: memory{resident * page, (resident - ofFiles) * page},
	}, err
}

// familyCPU returns the CPU time of a process and its children.
func familyCPU(pid int) (total time.Duration, err error) {
	entries, err := os.ReadDir("/proc")
	for _, entry := range entries {
		other, err := strconv.Atoi(entry.Name())
		if err != nil {
			continue
		}
		if used, err := usageOf(other); err == nil && (other == pid || used.parent == pid) {
			total += used.cpu
		}
	}
	return total, err
}
