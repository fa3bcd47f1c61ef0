package page

import (
	"crypto/rand"
	"crypto/subtle"
	"net/http"
	"strings"

	"github.com/latchkey/latchkey/handlers/web"
	"github.com/latchkey/latchkey/internal/refusal"
)

const (
	csrfCookie = "latchkey-csrf"
	// CSRFField is the form field of the token, which is the same for all of one browser.
	CSRFField  = "csrf"
	csrfLength = 26
)

var (
	errForged = refusal.New(refusal.Forbidden, "This form has expired or came from another site. Go back, reload the page and try again")

	crossOrigin = http.NewCrossOriginProtection()
)

// Cookie returns a cookie that scripts cannot read. Under https its prefix
// keeps other hosts of the site from setting it.
func (s *Site) Cookie(name, value string, maxAge int) *http.Cookie {
	secure := s.Issuer.Scheme == "https"
	if secure {
		name = "__Host-" + name
	}
	return &http.Cookie{Name: name, Value: value, Path: "/", MaxAge: maxAge, HttpOnly: true, Secure: secure, SameSite: http.SameSiteLaxMode}
}

// CookieValue reads a cookie that Cookie made, or returns "".
func (s *Site) CookieValue(c *web.Call, name string) string {
	if cookie, err := c.Cookie(s.Cookie(name, "", 0).Name); err == nil {
		return cookie.Value
	}
	return ""
}

// csrfToken is the same for all of a browser's tabs, so that each tab's form stays good.
func (s *Site) csrfToken(c *web.Call) string {
	token := s.CookieValue(c, csrfCookie)
	if len(token) != csrfLength {
		token = rand.Text()[:csrfLength]
		http.SetCookie(c.Writer, s.Cookie(csrfCookie, token, 0))
	}
	return token
}

// Get declares a page. Only the named parameters may repeat.
func Get(path string, show func(*web.Call) error, repeatable ...string) web.Route {
	return web.Raw("GET "+path, "", func(c *web.Call) (err error) {
		if c.Form, err = web.ParseParameters(c.URL.RawQuery, repeatable...); err != nil {
			return err
		}
		return show(c)
	})
}

// Accept declares the target of a form that any site may post.
func Accept(path string, handle func(*web.Call) error, repeatable ...string) web.Route {
	return web.Raw("POST "+path, "", func(c *web.Call) error {
		if err := c.ReadForm(repeatable...); err != nil {
			return err
		}
		return handle(c)
	})
}

// Post declares the target of one of our own forms.
func (s *Site) Post(path string, handle func(*web.Call) error, repeatable ...string) web.Route {
	return Accept(path, func(c *web.Call) error {
		token := s.CookieValue(c, csrfCookie)
		foreign := crossOrigin.Check(c.Request) != nil && c.Header.Get("Origin") != s.Issuer.Scheme+"://"+s.Issuer.Host
		if foreign || token == "" || subtle.ConstantTimeCompare([]byte(token), []byte(c.PostForm.Get(CSRFField))) != 1 {
			return errForged
		}
		return handle(c)
	}, repeatable...)
}

// Redirect sends the browser on to a path of ours.
func (s *Site) Redirect(c *web.Call, local string) error {
	c.Writer.Header().Set("Location", s.Path(local))
	c.Writer.WriteHeader(http.StatusSeeOther)
	return nil
}

// CSRF is the token that a form must send back.
func (p Page) CSRF() string { return p.csrf }

// Field is the input of the "field" template.
type Field struct {
	ID, Name, Label, Type, Autocomplete string
	Value, Help, Problem                string
	Required, Focused                   bool

	underAlert bool
}

// Field describes a required input. It shows again what was typed, unless that is a secret.
func (p Page) Field(name, label, kind, autocomplete string) Field {
	field := Field{ID: name, Name: name, Label: label, Type: kind, Autocomplete: autocomplete, Required: true}
	if kind != "password" && autocomplete != "one-time-code" {
		field.Value = p.form.Get(name)
	}
	if p.Problem != nil {
		field.Problem, field.underAlert = p.Problem.Fields.ByName()[name], true
	}
	return field
}

// Optional lets the field be empty.
func (f Field) Optional() Field {
	f.Required = false
	return f
}

// Focus puts the cursor into the field.
func (f Field) Focus() Field {
	f.Focused = true
	return f
}

// Hint adds a line of help.
func (f Field) Hint(help string) Field {
	f.Help = help
	return f
}

// Or gives the field a value unless one was typed.
func (f Field) Or(value string) Field {
	if f.Value == "" && f.Problem == "" {
		f.Value = value
	}
	return f
}

// DescribedBy lists the ids of the texts that screen readers read with the field.
func (f Field) DescribedBy() string {
	var ids []string
	if f.Focused && f.underAlert && f.Problem == "" { // The cursor has jumped past the alert.
		ids = append(ids, "alert")
	}
	if f.Help != "" && f.Problem == "" {
		ids = append(ids, f.ID+"-help")
	}
	if f.Problem != "" {
		ids = append(ids, f.ID+"-problem")
	}
	return strings.Join(ids, " ")
}
