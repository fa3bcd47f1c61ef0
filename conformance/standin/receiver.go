package standin

import (
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	standardwebhooks "github.com/standard-webhooks/standard-webhooks/libraries/go"

	"github.com/latchkey/latchkey/conformance/harness"
)

// Receiver takes a webhook's deliveries.
type Receiver struct {
	URL string

	mu       sync.Mutex
	answer   http.HandlerFunc
	received []Delivery
}

// Delivery is a request that a Receiver got.
type Delivery struct {
	Body    string            `json:"body"`
	Headers map[string]string `json:"headers"`
	At      time.Time         `json:"-"`
	Event   Event             `json:"-"`
}

// ID is the same on every try.
func (d Delivery) ID() string { return d.Headers["webhook-id"] }

// IsSignedWith checks the signature with the standard's own library.
func (d Delivery) IsSignedWith(secret string) bool {
	header := http.Header{}
	for name, value := range d.Headers {
		header.Set(name, value)
	}
	verifier, err := standardwebhooks.NewWebhook(secret)
	return err == nil && verifier.Verify([]byte(d.Body), header) == nil
}

// Event is the part of a payload that tests look at.
type Event struct {
	Type string
	Data struct {
		Detail string
		User   struct {
			ID          int64
			Email, Name string
			Roles       []string
		}
	}
}

// NewReceiver starts a receiver that answers 200.
func NewReceiver(t testing.TB) *Receiver {
	r := &Receiver{answer: func(http.ResponseWriter, *http.Request) {}}
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, request *http.Request) {
		body, err := io.ReadAll(request.Body)
		got := Delivery{Body: string(body), Headers: map[string]string{}, At: time.Now()}
		if err != nil || json.Unmarshal(body, &got.Event) != nil { // as when the sender is killed
			w.WriteHeader(http.StatusBadRequest)
			return
		}
		for name := range request.Header {
			got.Headers[strings.ToLower(name)] = request.Header.Get(name)
		}
		r.mu.Lock()
		r.received = append(r.received, got)
		answer := r.answer
		r.mu.Unlock()
		answer(w, request)
	}))
	t.Cleanup(func() {
		server.CloseClientConnections()
		server.Close()
	})
	r.URL = server.URL
	return r
}

// Handle changes how it answers.
func (r *Receiver) Handle(answer http.HandlerFunc) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.answer = answer
}

// Answer has it answer with a status and pairs of headers.
func (r *Receiver) Answer(status int, headers ...string) {
	r.Handle(func(w http.ResponseWriter, _ *http.Request) {
		for pair := range slices.Chunk(headers, 2) {
			w.Header().Set(pair[0], pair[1])
		}
		w.WriteHeader(status)
	})
}

// Received returns the requests for a type of event, or with "" all, in the order in which they came.
func (r *Receiver) Received(eventType string) []Delivery {
	r.mu.Lock()
	defer r.mu.Unlock()
	return slices.DeleteFunc(slices.Clone(r.received), func(d Delivery) bool {
		return eventType != "" && d.Event.Type != eventType
	})
}

// Await returns the nth request for a type of event.
func (r *Receiver) Await(t harness.T, eventType string, nth int) Delivery {
	t.Helper()
	harness.Eventually(t, fmt.Sprintf("request %d for %s comes", nth, eventType),
		func() bool { return len(r.Received(eventType)) >= nth })
	return r.Received(eventType)[nth-1]
}
