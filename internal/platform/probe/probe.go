// Package probe checks whether another service is healthy.
package probe

import (
	"context"
	"net/http"
	"time"

	"github.com/latchkey/latchkey/internal/platform/fetch"
	"github.com/latchkey/latchkey/storage"
)

const (
	timeout  = 2 * time.Second
	cacheTTL = 5 * time.Second
)

// Probe checks one URL, which the operator has configured.
type Probe struct {
	url    string
	client *http.Client
	cache  storage.Cache[bool]
}

func New(url string) *Probe { return &Probe{url: url, client: fetch.NewOperatorClient(nil)} }

// Healthy reports whether the URL responded with 2xx. The result is cached and shared between callers, so that a public
// route cannot be used to flood the service.
func (p *Probe) Healthy(ctx context.Context) bool {
	healthy, err := p.cache.Since(ctx, time.Now().Add(-cacheTTL), func(ctx context.Context) (bool, error) {
		return p.check(ctx), nil
	})
	return healthy && err == nil
}

func (p *Probe) check(ctx context.Context) bool {
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), timeout)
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
