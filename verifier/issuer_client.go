package verifier

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"math/rand/v2"
	"net/http"
	"strings"
	"time"
)

const (
	requestTimeout   = 10 * time.Second
	maxResponseBytes = 8 << 20
	minRetryDelay    = 100 * time.Millisecond
	maxRetryDelay    = 2 * time.Second
	// maxIdleConnections lets concurrent checks of API keys reuse their connections.
	maxIdleConnections = 100
)

type issuerClient struct {
	client http.Client
	owned  bool
}

func newIssuerClient(given *http.Client) *issuerClient {
	c := &issuerClient{owned: given == nil}
	if c.owned {
		c.client.Transport = &http.Transport{
			Proxy: http.ProxyFromEnvironment, IdleConnTimeout: time.Minute, MaxIdleConnsPerHost: maxIdleConnections,
		}
	} else {
		c.client = *given
	}
	c.client.Timeout = 0
	c.client.CheckRedirect = func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse }
	return c
}

func (c *issuerClient) close() {
	if c.owned {
		c.client.CloseIdleConnections()
	}
}

// statusError is an HTTP status other than 200.
type statusError int

func (s statusError) Error() string {
	return fmt.Sprintf("the answer was %d %s", int(s), http.StatusText(int(s)))
}

// get fetches and decodes a JSON document. It returns the response headers whatever the status is.
func (c *issuerClient) get(
	ctx context.Context, endpoint string, header http.Header, timeout time.Duration, into any,
) (http.Header, error) {
	return c.send(ctx, http.MethodGet, endpoint, header, nil, timeout, into)
}

func (c *issuerClient) send(
	ctx context.Context, method, endpoint string, header http.Header, content io.Reader, timeout time.Duration,
	into any,
) (http.Header, error) {
	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer func() {
		// After a timeout, the idle connections are probably dead too, and HTTP/2 would reuse the one that timed out.
		if errors.Is(ctx.Err(), context.DeadlineExceeded) {
			c.client.CloseIdleConnections()
		}
		cancel()
	}()
	request, err := http.NewRequestWithContext(ctx, method, endpoint, content)
	if err != nil {
		return nil, err
	}
	request.Header = header
	response, err := c.client.Do(request)
	if err != nil {
		return nil, err
	}
	defer response.Body.Close()
	body, err := io.ReadAll(io.LimitReader(response.Body, maxResponseBytes+1))
	switch {
	case err != nil:
	case response.StatusCode != http.StatusOK:
		err = statusError(response.StatusCode)
	case len(body) > maxResponseBytes:
		err = errors.New("the answer is larger than 8 MiB")
	default:
		err = json.Unmarshal(body, into)
	}
	if err != nil {
		err = fmt.Errorf("%s %s: %w", method, endpoint, err)
	}
	return response.Header, err
}

type metadata struct {
	Issuer        string `json:"issuer"`
	JWKS          string `json:"jwks_uri"`
	Feed          string `json:"revocation_feed_endpoint"`
	Introspection string `json:"introspection_endpoint"`
}

// discover accepts only endpoints under the issuer's URL, so that no other server supplies keys or gets the secret.
func (c *issuerClient) discover(ctx context.Context, config Config) (found metadata, err error) {
	base := config.Issuer + "/"
	_, err = c.get(ctx, base+".well-known/openid-configuration", http.Header{}, requestTimeout, &found)
	switch {
	case err != nil:
	case found.Issuer != config.Issuer:
		err = fmt.Errorf("the server calls itself %.200q, but Config.Issuer is %q", found.Issuer, config.Issuer)
	case !strings.HasPrefix(found.JWKS, base):
		err = fmt.Errorf("jwks_uri %.200q is not under the issuer", found.JWKS)
	case config.ClientID != "" && !strings.HasPrefix(found.Feed, base):
		err = fmt.Errorf("revocation_feed_endpoint %.200q is not under the issuer", found.Feed)
	case config.APIKeys && !strings.HasPrefix(found.Introspection, base):
		err = fmt.Errorf("introspection_endpoint %.200q is not under the issuer", found.Introspection)
	}
	return found, err
}

// backoff spaces out the retries of one background task. It logs the first failure and the recovery.
type backoff struct {
	log   *slog.Logger
	task  string
	delay time.Duration
}

// next records a failure and returns how long to wait before the retry.
func (b *backoff) next(err error) time.Duration {
	if b.delay == 0 {
		b.log.Warn("verifier: "+b.task+" failed; retrying", "error", err)
	}
	b.delay = min(max(2*b.delay, minRetryDelay), maxRetryDelay)
	return b.delay/2 + rand.N(b.delay/2) // The jitter keeps replicas from retrying at the same moment.
}

func (b *backoff) reset() {
	if b.delay != 0 {
		b.log.Info("verifier: " + b.task + " works again")
	}
	b.delay = 0
}

// sleep waits for the pause. It returns false if ctx has ended.
func sleep(ctx context.Context, pause time.Duration) bool {
	select {
	case <-time.After(pause):
	case <-ctx.Done():
	}
	return ctx.Err() == nil
}
