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
	requestTimeout = 10 * time.Second
	maxAnswerBytes = 8 << 20
	firstRetry     = 100 * time.Millisecond
	slowestRetry   = 2 * time.Second
)

// remote makes the requests to the issuer.
type remote struct {
	client http.Client
	owned  bool
}

func newRemote(given *http.Client) *remote {
	r := &remote{owned: given == nil}
	if r.owned {
		r.client.Transport = &http.Transport{Proxy: http.ProxyFromEnvironment, IdleConnTimeout: time.Minute}
	} else {
		r.client = *given
	}
	r.client.Timeout = 0
	r.client.CheckRedirect = func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse }
	return r
}

func (r *remote) release() {
	if r.owned {
		r.client.CloseIdleConnections()
	}
}

// statusError is an answer other than 200.
type statusError int

func (s statusError) Error() string {
	return fmt.Sprintf("the answer was %d %s", int(s), http.StatusText(int(s)))
}

// get decodes a JSON answer. It returns the answer's header whatever the status.
func (r *remote) get(
	ctx context.Context, address string, header http.Header, timeout time.Duration, into any,
) (http.Header, error) {
	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer func() {
		// The other idle connections have probably died as silently, and HTTP/2 would reuse this one.
		if errors.Is(ctx.Err(), context.DeadlineExceeded) {
			r.client.CloseIdleConnections()
		}
		cancel()
	}()
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, address, nil)
	if err != nil {
		return nil, err
	}
	request.Header = header
	response, err := r.client.Do(request)
	if err != nil {
		return nil, err
	}
	defer response.Body.Close()
	body, err := io.ReadAll(io.LimitReader(response.Body, maxAnswerBytes+1))
	switch {
	case err != nil:
	case response.StatusCode != http.StatusOK:
		err = statusError(response.StatusCode)
	case len(body) > maxAnswerBytes:
		err = errors.New("the answer is larger than 8 MiB")
	default:
		err = json.Unmarshal(body, into)
	}
	if err != nil {
		err = fmt.Errorf("GET %s: %w", address, err)
	}
	return response.Header, err
}

type metadata struct {
	Issuer string `json:"issuer"`
	JWKS   string `json:"jwks_uri"`
	Feed   string `json:"revocation_feed_endpoint"`
}

// discover accepts only endpoints under the issuer, so that neither trust nor the secret goes elsewhere.
func (r *remote) discover(ctx context.Context, config Config) (found metadata, err error) {
	base := config.Issuer + "/"
	_, err = r.get(ctx, base+".well-known/openid-configuration", http.Header{}, requestTimeout, &found)
	switch {
	case err != nil:
	case found.Issuer != config.Issuer:
		err = fmt.Errorf("the server calls itself %.200q, but Config.Issuer is %q", found.Issuer, config.Issuer)
	case !strings.HasPrefix(found.JWKS, base):
		err = fmt.Errorf("jwks_uri %.200q is not under the issuer", found.JWKS)
	case config.ClientID != "" && !strings.HasPrefix(found.Feed, base):
		err = fmt.Errorf("revocation_feed_endpoint %.200q is not under the issuer", found.Feed)
	}
	return found, err
}

// outage paces the retries of one background task, and logs when they begin and end.
type outage struct {
	log   *slog.Logger
	task  string
	delay time.Duration
}

// failed returns how long to wait before the next try.
func (o *outage) failed(err error) time.Duration {
	if o.delay == 0 {
		o.log.Warn("verifier: "+o.task+" failed; retrying", "error", err)
	}
	o.delay = min(max(2*o.delay, firstRetry), slowestRetry)
	return o.delay/2 + rand.N(o.delay/2) // so that a fleet does not come back in step
}

func (o *outage) over() {
	if o.delay != 0 {
		o.log.Info("verifier: " + o.task + " works again")
	}
	o.delay = 0
}

// sleep reports whether ctx outlasted the pause.
func sleep(ctx context.Context, pause time.Duration) bool {
	select {
	case <-time.After(pause):
	case <-ctx.Done():
	}
	return ctx.Err() == nil
}
