//go:build profile && unix

package main

import (
	"errors"
	"fmt"
	"os"
	"os/signal"
	"runtime/pprof"
	"syscall"
)

// A build with the tag "profile" records a CPU profile from each SIGUSR1 to the
// next SIGUSR2, into the file that CPU_PROFILE names. The benchmark uses this,
// so that the product needs no profiling route.
func init() {
	path := os.Getenv("CPU_PROFILE")
	if path == "" {
		return
	}
	start, stop := make(chan os.Signal, 1), make(chan os.Signal, 1)
	signal.Notify(start, syscall.SIGUSR1)
	signal.Notify(stop, syscall.SIGUSR2)
	go func() {
		for range start {
			if err := recordProfile(path, stop); err != nil {
				fmt.Fprintln(os.Stderr, "latchkey: profile:", err)
			}
		}
	}()
}

// recordProfile writes to a temporary name, so that the file appears only when it is complete.
func recordProfile(path string, stop <-chan os.Signal) error {
	file, err := os.Create(path + ".part")
	if err != nil {
		return err
	}
	if err := pprof.StartCPUProfile(file); err != nil {
		return errors.Join(err, file.Close())
	}
	<-stop
	pprof.StopCPUProfile()
	if err := file.Close(); err != nil {
		return err
	}
	return os.Rename(file.Name(), path)
}
