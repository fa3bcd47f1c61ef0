package webhook

import (
	"context"
	"errors"
	"io"
	"maps"
	"net"
	"net/http"
	"strconv"
	"strings"
	"time"

	"github.com/latchkey/latchkey/internal/platform/fetch"
	"github.com/latchkey/latchkey/keys"
	"github.com/latchkey/latchkey/storage"
)

const (
	responseTimeout = 15 * time.Second
	maxResultBytes  = 200
	// maxDrainBytes is how much of a response body is read, so that the connection can be reused.
	maxDrainBytes = 16 << 10
)

func newHTTPClient() *http.Client {
	client := fetch.NewOperatorClient(nil)
	client.Timeout = responseTimeout
	return client
}

// attempt has the status of a response, or the error that prevented one. The response body is never kept, because the
// URL could lead to any page on the private network.
type attempt struct {
	status     int
	retryAfter time.Duration
	err        error
}

func (a attempt) succeeded() bool { return a.status/100 == 2 }

func (a attempt) String() string {
	if a.err == nil {
		return strings.TrimSpace(strconv.Itoa(a.status) + " " + http.StatusText(a.status))
	}
	return DescribeFailure(a.err)
}

// DescribeFailure words an error for an operator, in a few printable characters.
func DescribeFailure(err error) string {
	if failure, ok := errors.AsType[net.Error](err); ok && failure.Timeout() {
		return "no answer in time"
	}
	text := strconv.QuoteToASCII(err.Error()) // The error may contain text from the receiver.
	return strings.ReplaceAll(text[1:min(len(text)-1, maxResultBytes)], `\"`, `"`)
}

func post(
	ctx context.Context, client *http.Client, vault *keys.Vault, hook *storage.Webhook,
	delivery *storage.WebhookDelivery,
) attempt {
	extra, err := extraHeaders(vault, hook)
	if err != nil {
		return attempt{err: err}
	}
	request, err := signerOf(vault, hook).NewRequest(ctx, hook.URL, delivery.ID, delivery.Payload)
	if err != nil {
		return attempt{err: err}
	}
	maps.Copy(request.Header, extra)
	response, err := client.Do(request)
	if err != nil {
		return attempt{err: fetch.WithoutURL(err)}
	}
	defer response.Body.Close()
	_, _ = io.CopyN(io.Discard, response.Body, maxDrainBytes)
	return attempt{status: response.StatusCode, retryAfter: retryAfter(response.Header.Get("Retry-After"))}
}

// retryAfter parses a Retry-After header, in seconds or as a date (RFC 9110 §10.2.3), and caps it at maxRetryDelay.
func retryAfter(value string) (delay time.Duration) {
	if seconds, err := strconv.ParseUint(value, 10, 32); err == nil || errors.Is(err, strconv.ErrRange) {
		delay = time.Duration(seconds) * time.Second
	} else if date, err := http.ParseTime(value); err == nil {
		delay = time.Until(date)
	}
	return min(delay, maxRetryDelay)
}
