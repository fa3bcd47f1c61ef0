package doctor

import (
	"context"
	"net/url"

	"github.com/latchkey/latchkey/cmd/latchkey/config"
	"github.com/latchkey/latchkey/cmd/latchkey/server"
)

func checkMail(ctx context.Context, c check, cfg *config.Config) {
	if cfg.Relay == nil {
		status := Warn
		if cfg.EmailVerification == "required" {
			status = Fail
		}
		c.add(status, "No relay is set, so nobody gets a reset link or a verification: mails go to outbox/.",
			"Set LATCHKEY_SMTP_URL and LATCHKEY_MAIL_FROM.")
		return
	}
	ctx, cancel := context.WithTimeout(ctx, networkTimeout)
	defer cancel()
	issuer, err := url.Parse(cfg.PublicURL())
	if err == nil {
		err = server.NewSender(cfg, issuer).Check(ctx)
	}
	if err != nil {
		c.add(Fail, "The test of the mail relay failed: "+err.Error(),
			"Correct LATCHKEY_SMTP_URL or LATCHKEY_MAIL_FROM, or let this machine reach the relay.")
		return
	}
	c.ok("The relay accepts this server and its sender. No mail was sent.")
}
