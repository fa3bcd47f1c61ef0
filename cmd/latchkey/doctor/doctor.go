// Package doctor checks an install from outside in. Whatever it finds wrong comes with its fix.
package doctor

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"
	"unicode"

	"github.com/latchkey/latchkey/cmd/latchkey/config"
	"github.com/latchkey/latchkey/cmd/latchkey/server"
)

// patience bounds each talk with another machine.
const patience = 10 * time.Second

// Status is how bad a finding is.
type Status string

// The statuses.
const (
	OK   Status = "ok"
	Warn Status = "warn"
	Fail Status = "fail"
)

// Finding is one thing that a check found.
type Finding struct {
	Check   string `json:"check"`
	Status  Status `json:"status"`
	Message string `json:"message"`
	Fix     string `json:"fix,omitzero"`
}

// Result is all findings. It is OK unless one is a failure.
type Result struct {
	OK       bool      `json:"ok"`
	Findings []Finding `json:"findings"`
}

// check collects the findings about one part.
type check struct {
	name   string
	result *Result
}

func (c check) add(status Status, message, fix string) {
	plain := func(r rune) rune { // Some of it is what other machines said.
		if unicode.IsControl(r) {
			return ' '
		}
		return r
	}
	c.result.OK = c.result.OK && status != Fail
	c.result.Findings = append(c.result.Findings,
		Finding{c.name, status, strings.Map(plain, message), strings.Map(plain, fix)})
}

func (c check) ok(format string, args ...any) { c.add(OK, fmt.Sprintf(format, args...), "") }

// okIfSilent reports success, unless the check has found something.
func (c check) okIfSilent(format string, args ...any) {
	if !slices.ContainsFunc(c.result.Findings, func(f Finding) bool { return f.Check == c.name }) {
		c.ok(format, args...)
	}
}

// unread reports a query that failed.
func (c check) unread(err error) {
	c.add(Fail, "The database did not answer: "+err.Error(),
		"Check DATABASE_URL and the role's rights, and run this again.")
}

// Examine runs every check that the ones before it leave possible.
func Examine(ctx context.Context, environ []string) Result {
	result := Result{OK: true}
	on := func(name string) check { return check{name, &result} }
	cfg := checkSettings(on("settings"), environ)
	if cfg == nil {
		return result
	}
	db, err := server.OpenAsItIs(ctx, cfg)
	if err != nil {
		on("database").add(Fail, err.Error(),
			"Run this with the server's settings. A new install needs `latchkey serve` first.")
	} else {
		defer func() { _ = db.Close() }()
	}
	var pass string
	var current bool
	if db != nil {
		pass, current = checkDatabase(ctx, on("database"), cfg, db)
	}
	seen := checkIssuer(ctx, on("issuer"), cfg, pass)
	checkProxy(on("proxy"), cfg, seen)
	checkClocks(ctx, on("clock"), db, seen)
	checkMail(ctx, on("mail"), cfg)
	if current {
		checkQueue(ctx, on("queue"), db)
		checkAdmins(ctx, on("admins"), cfg, db)
		checkClients(ctx, on("clients"), cfg, db)
	}
	return result
}

func checkSettings(c check, environ []string) *config.Config {
	const fix = "Change it in the server's environment, and restart the server."
	cfg, err := config.Load(environ, config.ForServing)
	if problems, ok := errors.AsType[config.Problems](err); ok {
		for _, name := range slices.Sorted(maps.Keys(problems)) {
			c.add(Fail, name+" "+problems[name], fix)
		}
		return nil
	} else if err != nil {
		c.add(Fail, err.Error(), fix)
		return nil
	}
	for _, warning := range cfg.Warnings {
		if !strings.HasPrefix(warning, "LATCHKEY_SMTP_URL") { // which the mail check says
			c.add(Warn, warning, fix)
		}
	}
	c.okIfSilent("They are valid.")
	return cfg
}
