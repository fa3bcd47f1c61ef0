package password

import (
	"os"
	"runtime"
	"sync"
	"time"
)

// restoreDelay delays restoring GOMAXPROCS after the last hash, because each change stops the world.
const restoreDelay = time.Second

// procsBoost raises GOMAXPROCS while hashes run. When all processors are busy, Go polls the network only every 10 ms,
// so a flood of logins would delay every request. With extra processors, the operating system shares out the cores. A
// process that may not use all cores gets no boost, because it would exceed its CPU quota and be paused.
type procsBoost struct {
	mu       sync.Mutex
	active   int
	original int // GOMAXPROCS without the boost, or 0 if there is no boost
	idle     *time.Timer
}

func (b *procsBoost) acquire(processors int) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.active++; b.original == 0 && runtime.GOMAXPROCS(0) >= runtime.NumCPU() {
		b.original = runtime.GOMAXPROCS(0)
		runtime.GOMAXPROCS(b.original + processors)
	}
}

func (b *procsBoost) release() {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.active--; b.idle == nil {
		b.idle = time.AfterFunc(restoreDelay, b.restore)
	} else {
		b.idle.Reset(restoreDelay)
	}
}

func (b *procsBoost) restore() {
	b.mu.Lock()
	defer b.mu.Unlock()
	switch {
	case b.active > 0 || b.original == 0:
		return
	case os.Getenv("GOMAXPROCS") == "":
		runtime.SetDefaultGOMAXPROCS() // Go then tracks the container's CPU limit again
	default:
		runtime.GOMAXPROCS(b.original)
	}
	b.original = 0
}
