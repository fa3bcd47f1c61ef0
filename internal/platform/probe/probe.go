// Package probe asks another service whether it is healthy.
package probe

import (
	"context"
	"net/http"
	"time"

	"github.com/latchkey/latchkey/storage"
)

const (
	timeLimit = 2 * time.Second
	cacheLife = 5 * time.Second
)

// Probe watches one URL, which the operator chose.
type Probe struct {
	url   string
	cache storage.Cache[bool]
}

// New returns a probe of url.
func New(url string) *Probe { return &Probe{url: url} }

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
	client := http.Client{CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse }}
	response, err := client.Do(request)
	if err != nil {
		return false
	}
	_ = response.Body.Close()
	return response.StatusCode/100 == 2
}
