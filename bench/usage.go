package main

import (
	"bytes"
	"fmt"
	"os"
	"strconv"
	"time"
)

// clockTick is the unit of CPU time in /proc on every architecture that Go supports.
const clockTick = 10 * time.Millisecond

// usage is one process's CPU time and memory, as /proc reports them.
type usage struct {
	parent int
	// cpu includes the time of child processes that have exited.
	cpu time.Duration
	memory
}

// memory is a process's resident memory, and the part of that memory which is not mapped from files.
type memory struct{ mib, privateMiB float64 }

func (m memory) max(other memory) memory {
	return memory{max(m.mib, other.mib), max(m.privateMiB, other.privateMiB)}
}

func (m memory) String() string { return fmt.Sprintf("%s (%s)", figure(m.mib), figure(m.privateMiB)) }

func usageOf(pid int) (usage, error) {
	stat, err := os.ReadFile(fmt.Sprintf("/proc/%d/stat", pid))
	if err != nil {
		return usage{}, err
	}
	// Skip past the second field, the command name, because it may contain spaces.
	fields := bytes.Fields(stat[bytes.LastIndexByte(stat, ')')+1:])
	if len(fields) < 22 {
		return usage{}, fmt.Errorf("the status of process %d is truncated", pid)
	}
	number := func(position int) int { // position is the field's number in proc(5).
		value, _ := strconv.Atoi(string(fields[position-3]))
		return value
	}
	var size, resident, fileBacked float64
	pages, err := os.ReadFile(fmt.Sprintf("/proc/%d/statm", pid))
	if err == nil {
		_, err = fmt.Sscan(string(pages), &size, &resident, &fileBacked)
	}
	page := float64(os.Getpagesize()) / (1 << 20)
	return usage{
		parent: number(4),
		cpu:    time.Duration(number(14)+number(15)+number(16)+number(17)) * clockTick,
		memory: memory{resident * page, (resident - fileBacked) * page},
	}, err
}

func cpuWithChildren(pid int) (total time.Duration, err error) {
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
