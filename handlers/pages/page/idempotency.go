package page

import (
	"context"
	"crypto/rand"
	"maps"
	"net/http"

	"github.com/latchkey/latchkey/handlers/web"
)

// idempotencyField is new each time a form is shown, which tells a repeat from a second, meant submit.
const idempotencyField = "once"

// IdempotencyKey is the value of a form's idempotencyField.
func (Page) IdempotencyKey() string { return rand.Text() }

// Post declares the target of one of our own forms. Sent twice, it acts once, and both get the same answer.
func (b *Browsers) Post(path string, handle func(*web.Call) error, multiValued ...string) web.Route {
	return b.PostWithCSRF(path, b.Idempotent(handle), multiValued...)
}

// Idempotent wraps the handler of a form as Post does, or that of a provider's callback.
func (b *Browsers) Idempotent(handle func(*web.Call) error) func(*web.Call) error {
	return b.idempotent(handle, csrfCookie)
}

// IdempotentPerSession is Once for the password form. Sent again by a browser that has
// had its answer, that is a new sign-in.
func (b *Browsers) IdempotentPerSession(handle func(*web.Call) error) func(*web.Call) error {
	return b.idempotent(handle, csrfCookie, sessionCookie)
}

// idempotent takes two requests for the same if their paths, fields and these cookies are.
func (b *Browsers) idempotent(handle func(*web.Call) error, cookies ...string) func(*web.Call) error {
	return func(c *web.Call) error {
		if c.Method == http.MethodPost && c.PostForm.Get(idempotencyField) == "" {
			return handle(c)
		}
		key := c.URL.EscapedPath() + " " + c.Form.Encode()
		for _, name := range cookies {
			key += " " + b.CookieValue(c, name)
		}
		var failure error
		response, repeated, err := b.Submissions.Once(c.Context(), key, func(ctx context.Context) (Answer, bool) {
			recorded := &Answer{Headers: c.Writer.Header().Clone(), SessionCookie: b.CookieValue(c, sessionCookie)}
			failure = handle(&web.Call{Request: c.WithContext(ctx), Writer: recorded})
			return *recorded, failure == nil && recorded.Status < http.StatusBadRequest
		})
		switch {
		case err != nil:
			return err
		case repeated && !b.canReplay(c, response):
			return handle(c)
		case !repeated && failure != nil:
			return failure
		}
		response.writeTo(c.Writer)
		return nil
	}
}

// canReplay reports whether an earlier answer suits the browser as it is now:
// nobody else has signed in since, and a sign-in that it gave has not ended.
func (b *Browsers) canReplay(c *web.Call, response Answer) bool {
	current := b.CookieValue(c, sessionCookie)
	for _, cookie := range (&http.Response{Header: response.Headers}).Cookies() {
		if cookie.Name == b.Cookie(sessionCookie, "", 0).Name {
			browser, _ := b.Sessions.Browser(c.Context(), cookie.Value) // An outage shows when the form is handled.
			return browser != nil && (current == response.SessionCookie || current == cookie.Value)
		}
	}
	return current == response.SessionCookie
}

// Answer is a response that is kept for a repeat of its request.
type Answer struct {
	Status  int         `json:"status"`
	Headers http.Header `json:"headers"`
	Body    []byte      `json:"body"`
	// SessionCookie is the cookie that the request came with.
	SessionCookie string `json:"sign_in"`
}

// Header implements http.ResponseWriter.
func (a *Answer) Header() http.Header { return a.Headers }

// WriteHeader implements http.ResponseWriter.
func (a *Answer) WriteHeader(status int) { a.Status = status }

// Write implements http.ResponseWriter.
func (a *Answer) Write(body []byte) (int, error) {
	a.Body = append(a.Body, body...)
	return len(body), nil
}

func (a *Answer) writeTo(w http.ResponseWriter) {
	a.Headers.Del("X-Request-Id") // each request keeps its own
	maps.Copy(w.Header(), a.Headers)
	w.WriteHeader(a.Status)
	_, _ = w.Write(a.Body) // fails only when the caller has gone
}
