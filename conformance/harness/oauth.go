package harness

import (
	"encoding/base64"
	"net/http"
	"net/url"
)

// Client is an OAuth client's credentials. A public client has no secret.
type Client struct {
	ID     string `json:"client_id"`
	Secret string `json:"client_secret"`
}

// Form builds a form from name-value pairs. A name may repeat.
func Form(pairs ...string) url.Values {
	form := url.Values{}
	for i := 0; i < len(pairs); i += 2 {
		form.Add(pairs[i], pairs[i+1])
	}
	return form
}

// Post builds a form request from this client. It uses Basic authentication (RFC 6749 §2.3.1) if the client has a
// secret, and otherwise puts client_id in the form.
func (c Client) Post(path string, pairs ...string) Request {
	request := Request{Path: path, Form: Form(pairs...)}
	if c.Secret == "" {
		request.Form.Set("client_id", c.ID)
		return request
	}
	credentials := url.QueryEscape(c.ID) + ":" + url.QueryEscape(c.Secret)
	request.Header = map[string]string{
		"Authorization": "Basic " + base64.StdEncoding.EncodeToString([]byte(credentials)),
	}
	return request
}

// Password builds a password grant request. The name-value pairs are extra parameters.
func (c Client) Password(account Account, pairs ...string) Request {
	return c.grant("password", append([]string{"username", account.Email, "password", account.Password}, pairs...))
}

func (c Client) Refresh(token string, pairs ...string) Request {
	return c.grant("refresh_token", append([]string{"refresh_token", token}, pairs...))
}

// Credentials builds a client_credentials grant request.
func (c Client) Credentials(pairs ...string) Request { return c.grant("client_credentials", pairs) }

func (c Client) grant(grantType string, pairs []string) Request {
	return c.Post("/oauth2/token", append([]string{"grant_type", grantType}, pairs...)...)
}

func (c Client) Revoke(token string, pairs ...string) Request {
	return c.Post("/oauth2/revoke", append([]string{"token", token}, pairs...)...)
}

func (c Client) Introspect(token string, pairs ...string) Request {
	return c.Post("/oauth2/introspect", append([]string{"token", token}, pairs...)...)
}

// Grant sends a token request, and requires success.
func (s *Server) Grant(t T, request Request) Tokens {
	t.Helper()
	return Decode[Tokens](t, s.Do(t, request).Want(t, http.StatusOK))
}

func (s *Server) Userinfo(t T, access string) *Response {
	t.Helper()
	return s.Do(t, Request{Path: "/oauth2/userinfo", Bearer: access})
}

// Introspection is an RFC 7662 response.
type Introspection struct {
	Active bool `json:"active"`
	Claims
}

// Introspect introspects a token as the client, and requires the status 200.
func (s *Server) Introspect(t T, client Client, token string) Introspection {
	t.Helper()
	return Decode[Introspection](t, s.Do(t, client.Introspect(token)).Want(t, http.StatusOK))
}

// OAuthError is an RFC 6749 §5.2 error.
type OAuthError struct {
	Code        string `json:"error"`
	Description string `json:"error_description"`
}

// WantOAuthError requires an RFC 6749 error with the status and the code.
func (a *Response) WantOAuthError(t T, status int, code string) OAuthError {
	t.Helper()
	failure := Decode[OAuthError](t, a.Want(t, status))
	if failure.Code != code || failure.Description == "" {
		t.Fatalf("%s; want the error %s with a description", a, code)
	}
	for _, r := range failure.Description {
		if r < ' ' || r > '~' || r == '"' || r == '\\' {
			t.Fatalf("%s; RFC 6749 §5.2 allows no %q in error_description", a, r)
		}
	}
	return failure
}
