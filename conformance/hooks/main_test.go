// Package hooks_test covers the hooks that add claims to tokens and refuse sign-ups.
package hooks_test

import (
	"cmp"
	"encoding/json"
	"io"
	"net/http"
	"os"
	"slices"
	"sync"
	"testing"

	"github.com/latchkey/latchkey/conformance/harness"
	"github.com/latchkey/latchkey/conformance/standin"
	"github.com/latchkey/latchkey/internal/testkit/must"
)

func TestMain(m *testing.M) { os.Exit(harness.Main(m)) }

type object = map[string]any

const (
	goldPlan = `{"claims": {"plan": "gold"}}`
	unpaid   = "Your invoice is unpaid"
	denial   = `{"deny": "` + unpaid + `"}`
)

// question is what a hook is posted.
type question struct {
	standin.Delivery `json:"-"`
	Type, Scope      string
	ClientID         string `json:"client_id"`
	Test             bool
	User             struct {
		ID          int64
		Email, Name string
		Attributes  map[string]string
	}
	Organization struct {
		ID, Slug string
		Roles    []string
	}
}

// subject is the user's email address, or the client's ID if there is no user.
func (q question) subject() string { return cmp.Or(q.User.Email, q.ClientID) }

// service is an operator's service behind a hook. It answers each subject in its own way, so that tests can share it.
// By default it answers {}.
type service struct {
	receiver *standin.Receiver
	secret   string
	handlers sync.Map
}

func newService(t *testing.T) *service {
	s := &service{receiver: standin.NewReceiver(t)}
	s.receiver.Handle(func(w http.ResponseWriter, r *http.Request) {
		all := s.questions()
		at := slices.IndexFunc(all, func(q question) bool { return q.ID() == r.Header.Get("Webhook-Id") })
		stored, _ := s.handlers.LoadOrStore(all[at].subject(), body("{}"))
		handler, _ := stored.(http.HandlerFunc)
		handler(w, r)
	})
	return s
}

// addHook adds a hook for a new service, by the command.
func addHook(t *testing.T, site *harness.Site, id, on string, flags ...string) *service {
	t.Helper()
	s := newService(t)
	args := append([]string{"hook", "add", "--json", "--id", id, "--on", on, "--url", s.url()}, flags...)
	s.secret = harness.Printed[struct{ Secret string }](t, site.Run(t, args...)).Secret
	return s
}

const urlCredential = "credential-in-the-url"

func (s *service) url() string { return s.receiver.URL + "/hook?key=" + urlCredential }

func (s *service) answer(subject string, handler http.HandlerFunc) {
	s.handlers.Store(subject, handler)
}

func (s *service) questions() (all []question) {
	for _, delivery := range s.receiver.Received("") {
		q := question{Delivery: delivery}
		_ = json.Unmarshal([]byte(delivery.Body), &q) // The receiver has refused anything but JSON.
		all = append(all, q)
	}
	return all
}

func (s *service) about(subject string) []question {
	return slices.DeleteFunc(s.questions(), func(q question) bool { return q.subject() != subject })
}

// last returns the latest question about a subject, and requires that it is signed with the service's secret.
func (s *service) last(t *testing.T, subject string) question {
	t.Helper()
	all := s.about(subject)
	if len(all) == 0 || !all[len(all)-1].IsSignedWith(s.secret) {
		t.Fatalf("got %v, want a signed question about %s", all, subject)
	}
	return all[len(all)-1]
}

func body(text string) http.HandlerFunc {
	return func(w http.ResponseWriter, _ *http.Request) { _, _ = io.WriteString(w, text) }
}

// status answers with a body that would be valid with the status 200.
func status(code int) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		w.WriteHeader(code)
		body("{}")(w, r)
	}
}

func silence(_ http.ResponseWriter, r *http.Request) { <-r.Context().Done() }

// claim returns a token's claim as JSON, or "".
func claim(t *testing.T, token, name string) string {
	t.Helper()
	var claims map[string]json.RawMessage
	must.Succeed(t, json.Unmarshal(harness.ParseJWT(t, token).Payload, &claims))
	return string(claims[name])
}
