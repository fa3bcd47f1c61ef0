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

// Receiver is an HTTP server that records webhook deliveries.
type Receiver struct {
	URL string

	mu       sync.Mutex
	handler  http.HandlerFunc
	received []Delivery
}

type Delivery struct {
	Body    string            `json:"body"`
	Headers map[string]string `json:"headers"`
	At      time.Time         `json:"-"`
	Event   Event             `json:"-"`
}

// ID returns the delivery's ID, which is the same on every retry.
func (d Delivery) ID() string { return d.Headers["webhook-id"] }

// IsSignedWith verifies the signature with the Standard Webhooks library.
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

// NewReceiver starts a receiver that responds with 200.
func NewReceiver(t testing.TB) *Receiver {
	r := &Receiver{handler: func(http.ResponseWriter, *http.Request) {}}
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
		handler := r.handler
		r.mu.Unlock()
		handler(w, request)
	}))
	t.Cleanup(func() {
		server.CloseClientConnections()
		server.Close()
	})
	r.URL = server.URL
	return r
}

func (r *Receiver) Handle(handler http.HandlerFunc) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.handler = handler
}

// RespondWith makes the receiver respond with a status and headers, given as name-value pairs.
func (r *Receiver) RespondWith(status int, headers ...string) {
	r.Handle(func(w http.ResponseWriter, _ *http.Request) {
		for pair := range slices.Chunk(headers, 2) {
			w.Header().Set(pair[0], pair[1])
		}
		w.WriteHeader(status)
	})
}

// Received returns the deliveries of an event type, oldest first. An empty type matches all deliveries.
func (r *Receiver) Received(eventType string) []Delivery {
	r.mu.Lock()
	defer r.mu.Unlock()
	return slices.DeleteFunc(slices.Clone(r.received), func(d Delivery) bool {
		return eventType != "" && d.Event.Type != eventType
	})
}

// Await waits for the nth delivery of an event type, counted from 1.
func (r *Receiver) Await(t harness.T, eventType string, nth int) Delivery {
	t.Helper()
	harness.Eventually(t, fmt.Sprintf("request %d for %s comes", nth, eventType),
		func() bool { return len(r.Received(eventType)) >= nth })
	return r.Received(eventType)[nth-1]
}
