package harness

import (
	"bytes"
	"cmp"
	"net/http"
	"net/http/cookiejar"
	"net/url"
	"slices"
	"strings"

	"golang.org/x/net/html"
)

// Visitor is a browser without scripts: it keeps cookies, follows redirects
// within the issuer and fills in forms. It connects to its server only.
type Visitor struct {
	// Server may be changed, to go on at another replica.
	Server *Server

	jar    *cookiejar.Jar
	issuer *url.URL
}

// NewVisitor returns a visitor without cookies.
func (s *Server) NewVisitor(t T) *Visitor {
	t.Helper()
	jar, err := cookiejar.New(nil)
	must(t, err)
	issuer, err := url.Parse(s.Issuer)
	must(t, err)
	return &Visitor{Server: s, jar: jar, issuer: issuer}
}

// SignedInVisitor returns a visitor who has signed in on the pages.
func (s *Server) SignedInVisitor(t T, account Account) *Visitor {
	t.Helper()
	visitor := s.NewVisitor(t)
	visitor.Open(t, "/login").SignIn(t, account).WantPage(t, "/")
	return visitor
}

// Cookies is the Cookie header that the visitor would send now.
func (v *Visitor) Cookies() string {
	var pairs []string
	for _, cookie := range v.jar.Cookies(v.issuer) {
		pairs = append(pairs, cookie.String())
	}
	return strings.Join(pairs, "; ")
}

// Visit is where a visitor has come to: a page, or a redirect to another site.
type Visit struct {
	*Answer
	// Path is that of the last request, without its query.
	Path string
	// Away is where the visitor is sent outside the issuer, or nil.
	Away *url.URL
	// SetCookies are those of every answer on the way.
	SetCookies []*http.Cookie

	visitor *Visitor
}

// Open goes to a path, or to a URL of the issuer.
func (v *Visitor) Open(t T, address string) *Visit {
	t.Helper()
	return v.Send(t, Request{Path: strings.TrimPrefix(address, v.Server.Issuer)})
}

// Send sends a request with the visitor's cookies, and follows its redirects.
func (v *Visitor) Send(t T, request Request) *Visit {
	t.Helper()
	visit := &Visit{visitor: v}
	for range 10 {
		if !strings.HasPrefix(request.Path, "/") {
			t.Fatalf("%q is not at the issuer", request.Path)
		}
		visit.Answer = v.Server.Do(t, request.With("Cookie", v.Cookies()))
		visit.Path, _, _ = strings.Cut(request.Path, "?")
		cookies := (&http.Response{Header: visit.Header}).Cookies()
		v.jar.SetCookies(v.issuer, cookies)
		visit.SetCookies = append(visit.SetCookies, cookies...)
		if visit.Header.Get("Location") == "" {
			return visit
		}
		target, err := v.issuer.Parse(visit.Header.Get("Location"))
		must(t, err)
		local, ours := strings.CutPrefix(target.String(), v.Server.Issuer+"/")
		if !ours {
			visit.Away = target
			return visit
		}
		request = Request{Path: "/" + local}
	}
	t.Fatalf("%s; too many redirects", visit)
	return nil
}

// WantPage requires a page at the path, with the status 200.
func (v *Visit) WantPage(t T, path string) *Visit {
	t.Helper()
	if v.Status != http.StatusOK || v.Path != path {
		t.Fatalf("came to %s with %d (sent to %v): %.300s\nwant the page %s", v.Path, v.Status, v.Away, v.Words(t), path)
	}
	return v
}

// WantAway requires a redirect to a URI, and returns the query that came with it.
func (v *Visit) WantAway(t T, uri string) url.Values {
	t.Helper()
	if v.Away == nil || v.Away.String() != uri && !strings.HasPrefix(v.Away.String(), uri+"?") {
		t.Fatalf("came to %s with %d (sent to %v): %.300s\nwant a redirect to %s", v.Path, v.Status, v.Away, v.Words(t), uri)
	}
	return v.Away.Query()
}

func (v *Visit) document(t T) *html.Node {
	t.Helper()
	document, err := html.Parse(bytes.NewReader(v.Body))
	must(t, err)
	return document
}

// Words is the page's text, without markup.
func (v *Visit) Words(t T) string {
	t.Helper()
	var words []string
	for node := range v.document(t).Descendants() {
		if node.Type == html.TextNode {
			words = append(words, strings.Fields(node.Data)...)
		}
	}
	return strings.Join(words, " ")
}

// Form fills in names and values in turn, and returns what the form would send.
// It takes the first form with all those names; a button counts if its value is given too.
func (v *Visit) Form(t T, pairs ...string) Request {
	t.Helper()
	typed := Form(pairs...)
	for node := range v.document(t).Descendants() {
		if node.Type != html.ElementNode || node.Data != "form" {
			continue
		}
		values, complete := fill(node, typed)
		if !complete {
			continue
		}
		path := cmp.Or(strings.TrimPrefix(attribute(node, "action"), v.visitor.issuer.Path), v.Path)
		if strings.EqualFold(attribute(node, "method"), http.MethodPost) {
			return Request{Path: path, Form: values}
		}
		return Request{Path: path + "?" + values.Encode()}
	}
	t.Fatalf("%s answered %d without a form for %q: %.300s", v.Path, v.Status, pairs, v.Words(t))
	return Request{}
}

// Submit sends a Form.
func (v *Visit) Submit(t T, pairs ...string) *Visit {
	t.Helper()
	return v.visitor.Send(t, v.Form(t, pairs...))
}

// SignIn submits the sign-in form.
func (v *Visit) SignIn(t T, account Account) *Visit {
	t.Helper()
	return v.Submit(t, "identifier", account.Email, "password", account.Password)
}

func fill(form *html.Node, typed url.Values) (values url.Values, complete bool) {
	values = url.Values{}
	for node := range form.Descendants() {
		name, value, kind := attribute(node, "name"), attribute(node, "value"), attribute(node, "type")
		checked := slices.ContainsFunc(node.Attr, func(a html.Attribute) bool { return a.Key == "checked" })
		switch {
		case name == "":
		case node.Data == "button":
			if typed.Has(name) && typed.Get(name) == value {
				values.Set(name, value)
			}
		case typed.Has(name):
			values[name] = typed[name]
		case kind != "checkbox" && kind != "radio" || checked:
			values.Add(name, value)
		}
	}
	for name := range typed {
		if !values.Has(name) {
			return nil, false
		}
	}
	return values, true
}

func attribute(node *html.Node, key string) string {
	for _, a := range node.Attr {
		if a.Key == key {
			return a.Val
		}
	}
	return ""
}
