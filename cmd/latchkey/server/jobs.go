package server

import (
	"context"
	"errors"
	"time"

	"github.com/latchkey/latchkey/internal/access/backchannel"
	"github.com/latchkey/latchkey/internal/access/webhook"
	"github.com/latchkey/latchkey/internal/identity/invitation"
	"github.com/latchkey/latchkey/internal/identity/notice"
	"github.com/latchkey/latchkey/internal/platform/audit"
	"github.com/latchkey/latchkey/internal/platform/outbox"
	"github.com/latchkey/latchkey/internal/platform/revocation"
	"github.com/latchkey/latchkey/storage"
)

// job is work that every replica repeats.
type job struct {
	name  string
	every time.Duration
	run   func(context.Context) error
	wake  alarm
}

// queue is an outbox.Queue of any kind. It runs for as long as the server, and rests until it is woken.
type queue interface {
	Run(context.Context)
	Wake()
}

// queues returns every queue, by its kind.
func (s *services) queues() map[string]queue {
	notices := &outbox.Queue[revocation.Notice]{
		Kind: revocation.NoticeKind, DB: s.DB, Metrics: s.Metrics, Log: s.Log,
		Limits: backchannel.Limits, Deliver: backchannel.Sender{Clients: s.Clients, Tokens: s.tokens}.Deliver,
	}
	return map[string]queue{
		notices.Kind: notices, notice.Kind: s.securityNotices(), s.recovery.Mail.Kind: s.recovery.Mail,
		invitation.MailKind: s.invitations.Mail, audit.DeliveryKind: webhook.NewQueue(s.DB, s.vault, s.Metrics, s.Log),
	}
}

func (s *services) jobs(queues map[string]queue) []job {
	for kind := range queues {
		s.Metrics.StartDeliveries(kind)
	}
	w := &watch{services: s, queues: queues, wakeKeys: make(alarm, 1), wakeCleanUp: make(alarm, 1), looked: time.Now()}
	return []job{
		{name: "database", every: storage.ProbeEvery, run: w.run},
		{name: "keys", every: storage.CacheLife, run: w.maintainKeys, wake: w.wakeKeys},
		// Unwoken, it is for what the watch does not look for.
		{
			name: "cleanup", every: max(time.Hour, s.Config.CleanupInterval.Duration), run: s.cleanUp,
			wake: w.wakeCleanUp,
		},
		{name: "search_index", every: time.Hour, run: s.keepSearchIndex},
	}
}

func (s *services) auditCutoff(now storage.Instant) storage.Instant {
	return now.Add(-s.Config.AuditRetention.Duration)
}

func (s *services) cleanUp(ctx context.Context) error {
	now := storage.Now()
	// Logins are totalled before their events can go.
	return errors.Join(s.DB.Sweep(ctx, now), audit.Log{DB: s.DB}.Total(ctx, now.Time()),
		s.DB.SweepAudit(ctx, s.auditCutoff(now)), s.DB.DeleteUnusedHashSecrets(ctx))
}

// repeat runs a job until ctx ends. Of a row of failures it logs the first.
func (s *services) repeat(ctx context.Context, j job) {
	failures := s.Metrics.JobFailures.WithLabelValues(j.name)
	ticker := time.NewTicker(j.every)
	defer ticker.Stop()
	for failing := false; ; {
		err := j.run(ctx)
		if err != nil && ctx.Err() == nil {
			failures.Inc()
			if !failing {
				s.Log.ErrorContext(ctx, "a background job failed and will be retried", "task", j.name, "error", err)
			}
		}
		failing = err != nil
		select {
		case <-ticker.C:
		case <-j.wake:
		case <-ctx.Done():
			return
		}
	}
}
