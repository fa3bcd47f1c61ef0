package password

import (
	"os"
	"runtime"
	"sync"
	"time"
)

// keepLent spares a row of logins the pause that each change of GOMAXPROCS is.
const keepLent = time.Second

// loan raises GOMAXPROCS while hashes run. Go looks at the network only when a processor is free, or else every
// 10 ms, so a flood of logins would hold up every request. With spare ones, the system shares the cores out.
// A process that may not use all its cores gets none: it would overdraw its quota, and be paused whole.
type loan struct {
	mu        sync.Mutex
	borrowers int
	usual     int // zero while nothing is lent
	idle      *time.Timer
}

func (l *loan) borrow(processors int) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.borrowers++; l.usual == 0 && runtime.GOMAXPROCS(0) >= runtime.NumCPU() {
		l.usual = runtime.GOMAXPROCS(0)
		runtime.GOMAXPROCS(l.usual + processors)
	}
}

func (l *loan) giveBack() {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.borrowers--; l.idle == nil {
		l.idle = time.AfterFunc(keepLent, l.end)
	} else {
		l.idle.Reset(keepLent)
	}
}

func (l *loan) end() {
	l.mu.Lock()
	defer l.mu.Unlock()
	switch {
	case l.borrowers > 0 || l.usual == 0:
		return
	case os.Getenv("GOMAXPROCS") == "":
		runtime.SetDefaultGOMAXPROCS() // which follows a container's limit again
	default:
		runtime.GOMAXPROCS(l.usual)
	}
	l.usual = 0
}
