package hook

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"maps"
	"net/http"
	"strings"
	"time"
	"unicode"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/latchkey/latchkey/internal/access/token"
	"github.com/latchkey/latchkey/internal/platform/audit"
	"github.com/latchkey/latchkey/internal/platform/fetch"
	"github.com/latchkey/latchkey/keys"
	"github.com/latchkey/latchkey/storage"
)

// This file has the messages between Latchkey and a hook.

const (
	timeout = 2 * time.Second
	// maxResponseBytes leaves room in a token for its other claims.
	maxResponseBytes = 4096
	maxDenialChars   = 300
)

// Request is what a hook is posted.
type Request struct {
	Type string `json:"type"`
	// User is null for a token without a user.
	User *User `json:"user"`
	// ClientID, Organization and Scope are empty for a sign-up.
	ClientID     string        `json:"client_id"`
	Organization *Organization `json:"organization"`
	Scope        string        `json:"scope"`
	// Test is set by `hook test`.
	Test bool `json:"test,omitzero"`
}

// User is as in a webhook's payload, and has the attributes too. A user who is signing up has no ID yet.
type User struct {
	ID int64 `json:"id,omitzero"`
	*audit.PayloadUser
	Attributes map[string]string `json:"attributes"`
}

type Organization struct {
	ID   string `json:"id"`
	Slug string `json:"slug"`
	// Roles are the user's.
	Roles []string `json:"roles"`
}

func userOf(user *storage.User) *User {
	if user == nil {
		return nil
	}
	return &User{user.ID, audit.PayloadUserOf(user), user.Attributes.Map()}
}

// tokenRequest describes the token that would be built from a source.
func tokenRequest(from *token.Source) Request {
	request := Request{
		Type: OnToken, User: userOf(from.User), ClientID: from.ClientID, Scope: strings.Join(from.Scope, " "),
	}
	if org := from.Org; org != nil {
		request.Organization = &Organization{ID: org.ID, Slug: org.Slug, Roles: org.Roles}
	}
	return request
}

// Response is what a hook answers.
type Response struct {
	Claims token.Custom `json:"claims,omitzero"`
	// Deny has the words for the user, if the hook refuses.
	Deny string `json:"deny,omitzero"`
}

func call(
	ctx context.Context, client *http.Client, vault *keys.Vault, hook *storage.Hook, request Request,
) (Response, error) {
	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	payload, err := json.Marshal(request, jsontext.AllowInvalidUTF8(true))
	if err != nil {
		return Response{}, err
	}
	post, err := signerOf(vault, hook).NewRequest(ctx, hook.URL, "msg_"+rand.Text(), string(payload))
	if err != nil {
		return Response{}, err
	}
	// A hook only answers a question. Saying so lets the transport retry on a connection that the hook has just closed.
	post.Header["Idempotency-Key"] = nil
	response, err := client.Do(post)
	if err != nil {
		return Response{}, fetch.WithoutURL(err)
	}
	defer response.Body.Close()
	if response.StatusCode != http.StatusOK {
		return Response{}, fmt.Errorf("the status is %d, and not 200", response.StatusCode)
	}
	body, err := io.ReadAll(io.LimitReader(response.Body, maxResponseBytes+1))
	if err != nil {
		return Response{}, err
	}
	return parseResponse(body)
}

// parseResponse refuses unknown members, because a misspelt deny would let everyone in. Its errors quote no value: the
// URL could lead to any page on the private network.
func parseResponse(body jsontext.Value) (Response, error) {
	var parsed struct {
		Claims token.Custom `json:"claims"`
		Deny   *string      `json:"deny"`
	}
	switch {
	case len(body) > maxResponseBytes:
		return Response{}, fmt.Errorf("the response is larger than %d bytes", maxResponseBytes)
	case body.Kind() != '{' || json.Unmarshal(body, &parsed, json.RejectUnknownMembers(true)) != nil:
		return Response{}, errors.New("the response is not a JSON object with claims, with deny, or with neither")
	case parsed.Deny != nil:
		return Response{Deny: denialText(*parsed.Deny)}, nil
	case parsed.Claims.Problem() != "":
		return Response{}, errors.New(parsed.Claims.Problem())
	}
	maps.DeleteFunc(parsed.Claims, func(_ string, value jsontext.Value) bool { return value.Kind() == 'n' })
	return Response{Claims: parsed.Claims}, nil
}

// denialText makes any text usable. Treating a bad one as a failure would let the user in through a hook that fails
// open.
func denialText(text string) string {
	plain := strings.Join(strings.FieldsFunc(text, func(r rune) bool {
		return unicode.IsSpace(r) || unicode.IsControl(r)
	}), " ")
	return cmp.Or(fmt.Sprintf("%.*s", maxDenialChars, plain), "The request was refused")
}
