// Package probe asks another service whether it is healthy.
package probe

import (
	"context"
	"net/http"
	"time"

	"github.com/latchkey/latchkey/internal/platform/fetch"
	"github.com/latchkey/latchkey/storage"
)

const (
	timeLimit = 2 * time.Second
	cacheLife = 5 * time.Second
)

// Probe watches one URL, which the operator chose.
type Probe struct {
	url    string
	client *http.Client
	cache  storage.Cache[bool]
}

// New returns a probe of url.
func New(url string) *Probe { return &Probe{url: url, client: fetch.ForOperators(nil)} }

// Healthy reports whether the URL lately answered 2xx. Callers share one
// request, so a public route cannot be used to flood the service.
func (p *Probe) Healthy(ctx context.Context) bool {
	healthy, err := p.cache.Since(ctx, time.Now().Add(-cacheLife), func(ctx context.Context) (bool, error) {
		return p.ask(ctx), nil
	})
	return healthy && err == nil
}

func (p *Probe) ask(ctx context.Context) bool {
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), timeLimit)
	defer cancel()
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, p.url, nil)
	if err != nil {
		return false
	}
	response, err := p.client.Do(request)
	if err != nil {
		return false
	}
	_ = response.Body.Close()
	return response.StatusCode/100 == 2
}
