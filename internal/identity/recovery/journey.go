package recovery

import (
	"context"
	"errors"
	"strings"
	"time"

	"github.com/latchkey/latchkey/internal/platform/ticket"
	"github.com/latchkey/latchkey/storage"
)

// journeyLife outlasts every link, so that one opened too late can be asked for again on the same way.
const journeyLife = 48 * time.Hour

// journeys hold where someone was going when a link was mailed. That is not put
// into the mail, whose text a stranger could then choose.
const journeys ticket.Kind[string] = "journey of a mailed link"

type journeyKey struct{}

// WithJourney makes the links that are mailed under a context lead on to a page of ours.
func WithJourney(ctx context.Context, next string) context.Context {
	return context.WithValue(ctx, journeyKey{}, next)
}

func keepJourney(ctx context.Context, tx storage.Handle, token string) error {
	next, _ := ctx.Value(journeyKey{}).(string)
	if next == "" {
		return nil
	}
	return journeys.New(token, "", journeyLife, next).Insert(ctx, tx)
}

// Journey returns the page that a link leads on to, or "". The link may be spent or expired.
func (s *Service) Journey(ctx context.Context, token string) (string, error) {
	found, err := journeys.Find(ctx, s.DB.Handle, strings.TrimSpace(token))
	if errors.Is(err, storage.ErrNotFound) {
		return "", nil
	}
	if err != nil {
		return "", err
	}
	return found.State, nil
}
