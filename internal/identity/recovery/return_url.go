package recovery

import (
	"context"
	"errors"
	"strings"
	"time"

	"github.com/latchkey/latchkey/internal/platform/ticket"
	"github.com/latchkey/latchkey/storage"
)

// returnURLTTL is longer than any link's lifetime, so that the replacement for an expired link keeps the return URL.
const returnURLTTL = 48 * time.Hour

// returnURLs store the return URL of each mailed link. The link does not contain the URL, because an anonymous caller
// could then choose part of the mail's text. The label is stored, so it cannot change; "journey" means return URL.
const returnURLs ticket.Kind[string] = "journey of a mailed link"

type returnURLKey struct{}

// WithReturnURL returns a context whose mailed links continue to next, which must be one of Latchkey's pages.
func WithReturnURL(ctx context.Context, next string) context.Context {
	return context.WithValue(ctx, returnURLKey{}, next)
}

func saveReturnURL(ctx context.Context, tx storage.Handle, token string) error {
	next, _ := ctx.Value(returnURLKey{}).(string)
	if next == "" {
		return nil
	}
	return returnURLs.New(token, "", returnURLTTL, next).Insert(ctx, tx)
}

// ReturnURL returns the return URL of a link, or "". It also works for a consumed or expired link.
func (s *Service) ReturnURL(ctx context.Context, token string) (string, error) {
	found, err := returnURLs.Find(ctx, s.DB.Handle, strings.TrimSpace(token))
	if errors.Is(err, storage.ErrNotFound) {
		return "", nil
	}
	if err != nil {
		return "", err
	}
	return found.State, nil
}
