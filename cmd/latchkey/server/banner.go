package server

import (
	"context"
	"fmt"
	"io"
	"net"
	"strings"
)

func (s *services) printBanner(ctx context.Context, out io.Writer, listener, metricsListener net.Listener) error {
	hasUser, err := s.accounts.SetupComplete(ctx)
	if err != nil {
		return err
	}
	issuer, database, metricsURL := s.Config.Issuer, "Postgres", s.Config.Issuer
	if s.Config.OnSQLite() {
		database = "SQLite in " + s.Config.DataDir
	}
	if metricsListener != nil {
		metricsURL = "http://" + metricsListener.Addr().String()
	}
	var text strings.Builder
	fmt.Fprintf(&text, "Latchkey is listening on %s://%s\n\n", s.Config.Scheme(), listener.Addr())
	fmt.Fprintf(&text, "  Start page %s/\n", issuer)
	fmt.Fprintf(&text, "  Database   %s\n", database)
	fmt.Fprintf(&text, "  Discovery  %s/.well-known/openid-configuration\n", issuer)
	fmt.Fprintf(&text, "  API        %s/openapi.json\n", issuer)
	fmt.Fprintf(&text, "  Metrics    %s/metrics\n\n", metricsURL)
	base := issuer
	if s.Config.Dialect != "standard" {
		base += "/compat/standard"
	}
	if hasUser {
		fmt.Fprintf(&text, "Log in:\n\n  curl %s/api/auth/login \\\n"+
			`    -d '{"identifier":"YOUR NAME","password":"YOUR PASSWORD"}'`+"\n\n", base)
	} else {
		fmt.Fprintf(&text,
			"There is no user yet. The first to register becomes the admin:\n\n  curl %s/api/auth/register \\\n"+
				`    -d '{"name":"Alice","username":"alice","email":"alice@example.com","password":"CHOOSE A PASSWORD"}'`+
				"\n\n", base)
	}
	_, err = io.WriteString(out, text.String())
	return err
}
