package server

import (
	"context"
	"path/filepath"

	"github.com/latchkey/latchkey/internal/identity/notice"
	"github.com/latchkey/latchkey/internal/identity/recovery"
	"github.com/latchkey/latchkey/internal/platform/mail"
	"github.com/latchkey/latchkey/internal/platform/outbox"
)

func (s *services) securityNotices() *outbox.Queue[notice.Notice] {
	return &outbox.Queue[notice.Notice]{
		Kind: notice.Kind, DB: s.DB, Metrics: s.Metrics, Log: s.Log, Limits: mail.Limits,
		Deliver: func(ctx context.Context, id string, n notice.Notice) error {
			return s.recovery.Mail.Deliver(ctx, id, n.Mail(s.Config.SiteName))
		},
	}
}

func (s *services) wireMail() {
	cfg := s.Config
	sender := &mail.Sender{
		From: cfg.MailSender(), Host: s.site.Issuer.Hostname(),
		Relay: cfg.Relay, Folder: filepath.Join(cfg.DataDir, "outbox"),
	}
	s.recovery = &recovery.Service{
		DB: s.DB, Accounts: s.Accounts, Issuer: cfg.Issuer, Site: cfg.SiteName,
		Mail: &outbox.Queue[mail.Message]{
			Kind: "mail", DB: s.DB, Vault: s.vault, Metrics: s.Metrics, Log: s.Log,
			Limits: mail.Limits, Deliver: sender.Deliver,
		},
	}
	if cfg.EmailVerification != "off" {
		s.Accounts.Welcome = s.recovery.Welcome
	}
}
