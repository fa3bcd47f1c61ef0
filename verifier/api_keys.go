package verifier

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"hash/crc32"
	"log/slog"
	"net/http"
	"net/url"
	"regexp"
	"slices"
	"strings"
	"sync/atomic"
	"time"
)

const (
	apiKeyPrefix = "lk_"
	// methodAPIKey is the amr value of a key, and of a token for which a key was exchanged. Their sid is the key's ID.
	methodAPIKey         = "api_key"
	introspectionTimeout = 5 * time.Second
)

// apiKeyPattern captures a key's text and the CRC-32 of that text.
var apiKeyPattern = regexp.MustCompile(`^(` + apiKeyPrefix + `[a-z2-7]{52})([0-9a-f]{8})$`)

func isWellFormedAPIKey(key string) bool {
	parts := apiKeyPattern.FindStringSubmatch(key)
	return parts != nil && parts[2] == fmt.Sprintf("%08x", crc32.ChecksumIEEE([]byte(parts[1])))
}

// verifyAPIKey asks the issuer every time. The feed does not report all that stops a key, such as a change to the API's
// access rule, so a cached answer could outlive the key.
func (v *Verifier) verifyAPIKey(ctx context.Context, key string) (*Claims, error) {
	switch {
	case v.introspector == nil:
		return nil, invalidToken("it is an API key, and Config.APIKeys is not set")
	case !isWellFormedAPIKey(key):
		return nil, invalidToken("it is a mistyped API key")
	case v.isClosed():
		return nil, errClosed
	}
	found, err := v.introspector.introspect(ctx, key)
	switch {
	case err != nil:
		return nil, fmt.Errorf("%w: %w", ErrUnavailable, err)
	case found == nil:
		return nil, invalidToken("it is an API key that is unknown, has ended, or is for another API")
	}
	if err := found.check(&v.config, time.Now()); err != nil {
		return nil, err
	}
	return found.claims(), nil
}

// apiKeyID returns "" unless the claims are those of a key, or of a token for which a key was exchanged.
func (p *payload) apiKeyID() string {
	if !slices.Contains(p.Methods, methodAPIKey) {
		return ""
	}
	return p.SessionID
}

// introspector asks the issuer about API keys (RFC 7662).
type introspector struct {
	issuer                  *issuerClient
	endpoint, authorization string
	log                     *slog.Logger
	failing                 atomic.Bool
}

// introspect returns nil for a key that is not active. It logs the first failure and the recovery.
func (i *introspector) introspect(ctx context.Context, key string) (*payload, error) {
	found, err := i.ask(ctx, key)
	if errors.Is(err, statusError(http.StatusUnauthorized)) {
		err = fmt.Errorf("%w; check Config.ClientID and Config.ClientSecret", err)
	}
	switch failed := err != nil; {
	case ctx.Err() != nil || !i.failing.CompareAndSwap(!failed, failed): // A caller who gives up is no outage.
	case failed:
		i.log.Warn("verifier: checking API keys failed", "error", err)
	default:
		i.log.Info("verifier: checking API keys works again")
	}
	return found, err
}

func (i *introspector) ask(ctx context.Context, key string) (*payload, error) {
	header := http.Header{
		"Authorization": {i.authorization}, "Content-Type": {"application/x-www-form-urlencoded"},
		// net/http does not send this. It lets net/http repeat the POST if an idle connection has just been closed.
		"Idempotency-Key": nil,
	}
	var raw json.RawMessage
	_, err := i.issuer.send(ctx, http.MethodPost, i.endpoint, header,
		strings.NewReader(url.Values{"token": {key}}.Encode()), introspectionTimeout, &raw)
	if err != nil {
		return nil, err
	}
	var answer struct {
		Active *bool `json:"active"`
		payload
	}
	switch err := json.Unmarshal(raw, &answer); {
	case err != nil || answer.Active == nil || *answer.Active && answer.apiKeyID() == "":
		return nil, errors.New("the answer is not the introspection of an API key")
	case !*answer.Active:
		return nil, nil
	}
	answer.raw = raw
	return &answer.payload, nil
}
