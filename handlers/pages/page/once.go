package page

import (
	"context"
	"crypto/rand"
	"maps"
	"net/http"

	"github.com/latchkey/latchkey/handlers/web"
)

// onceField is new each time a form is shown, which tells a repeat from a second, meant submit.
const onceField = "once"

// Once is the value of a form's onceField.
func (Page) Once() string { return rand.Text() }

// Post declares the target of one of our own forms. Sent twice, it acts once, and both get the same answer.
func (b *Browsers) Post(path string, handle func(*web.Call) error, repeatable ...string) web.Route {
	return b.PostRepeatable(path, b.Once(handle), repeatable...)
}

// Once wraps the handler of a form as Post does, or that of a provider's callback.
func (b *Browsers) Once(handle func(*web.Call) error) func(*web.Call) error {
	return b.once(handle, csrfCookie)
}

// OncePerSignIn is Once for the password form. Sent again by a browser that has
// had its answer, that is a new sign-in.
func (b *Browsers) OncePerSignIn(handle func(*web.Call) error) func(*web.Call) error {
	return b.once(handle, csrfCookie, signInCookie)
}

// once takes two requests for the same if their paths, fields and these cookies are.
func (b *Browsers) once(handle func(*web.Call) error, cookies ...string) func(*web.Call) error {
	return func(c *web.Call) error {
		if c.Method == http.MethodPost && c.PostForm.Get(onceField) == "" {
			return handle(c)
		}
		key := c.URL.EscapedPath() + " " + c.Form.Encode()
		for _, name := range cookies {
			key += " " + b.CookieValue(c, name)
		}
		var failure error
		answer, repeated, err := b.Submissions.Once(c.Context(), key, func(ctx context.Context) (Answer, bool) {
			kept := &Answer{Headers: c.Writer.Header().Clone(), SignIn: b.CookieValue(c, signInCookie)}
			failure = handle(&web.Call{Request: c.WithContext(ctx), Writer: kept})
			return *kept, failure == nil && kept.Status < http.StatusBadRequest
		})
		switch {
		case err != nil:
			return err
		case repeated && !b.stillHolds(c, answer):
			return handle(c)
		case !repeated && failure != nil:
			return failure
		}
		answer.sendTo(c.Writer)
		return nil
	}
}

// stillHolds reports whether an earlier answer suits the browser as it is now:
// nobody else has signed in since, and a sign-in that it gave has not ended.
func (b *Browsers) stillHolds(c *web.Call, answer Answer) bool {
	held := b.CookieValue(c, signInCookie)
	for _, given := range (&http.Response{Header: answer.Headers}).Cookies() {
		if given.Name == b.Cookie(signInCookie, "", 0).Name {
			browser, _ := b.Sessions.Browser(c.Context(), given.Value) // An outage shows when the form is handled.
			return browser != nil && (held == answer.SignIn || held == given.Value)
		}
	}
	return held == answer.SignIn
}

// Answer is a response that is kept for a repeat of its request.
type Answer struct {
	Status  int         `json:"status"`
	Headers http.Header `json:"headers"`
	Body    []byte      `json:"body"`
	// SignIn is the cookie that the request came with.
	SignIn string `json:"sign_in"`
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

func (a *Answer) sendTo(w http.ResponseWriter) {
	a.Headers.Del("X-Request-Id") // each request keeps its own
	maps.Copy(w.Header(), a.Headers)
	w.WriteHeader(a.Status)
	_, _ = w.Write(a.Body) // fails only when the caller has gone
}
