package main

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
)

const (
	opClientCredentials = "client_credentials"
	opDPoP              = "dpop"
	opRefresh           = "refresh"
	opRefreshES256      = "refresh-es256"
	opRefreshRS256      = "refresh-rs256"
	opCodeES256         = "code-es256"
	opCodeRS256         = "code-rs256"
	opIntrospectUnseen  = "introspect-unseen"
	opIntrospectKey     = "introspect-key"
	opIntrospect        = "introspect"
	opMeUnseen          = "me-unseen"
	opMe                = "me"
	opForwardBearer     = "forward-auth"
	opForwardCookie     = "forward-auth-cookie"
	opRefreshAPI        = "refresh-api"
	opUserinfoUnseen    = "userinfo-unseen"
	opRevoke            = "revoke"
	opLogout            = "logout"
	opSignOut           = "sign-out"
	opLogin             = "login"
	opFlood             = "flood"
)

// requiredWork is the work that any server must do for an operation.
type requiredWork struct {
	signatures
	commits int
}

// signatures is the part of the required work that the floor server does.
type signatures struct {
	es256, rs256, verifications int
	// redirected means that the operation takes two HTTP requests.
	redirected bool
}

type operation struct {
	name, title string
	requiredWork
}

// operations run in this order. An operation that consumes sessions comes after those that read them.
var operations = []operation{
	{opClientCredentials, "`client_credentials`", requiredWork{signatures{es256: 1}, 0}},
	{opDPoP, "`client_credentials` with DPoP", requiredWork{signatures{es256: 1, verifications: 1}, 1}},
	{opCodeRS256, "Code flow, RS256 ID token", requiredWork{signatures{es256: 1, rs256: 1, redirected: true}, 1}},
	{opCodeES256, "Code flow, ES256 ID token", requiredWork{signatures{es256: 2, redirected: true}, 1}},
	{opRefreshRS256, "Refresh, RS256 ID token", requiredWork{signatures{es256: 1, rs256: 1}, 1}},
	{opRefreshES256, "Refresh, ES256 ID token", requiredWork{signatures{es256: 2}, 1}},
	{opRefresh, "Refresh, no ID token", requiredWork{signatures{es256: 1}, 1}},
	{opIntrospect, "Introspection, token seen before", requiredWork{}},
	{opMe, "`/me`, token seen before", requiredWork{}},
	{opForwardBearer, "Forward auth, bearer token", requiredWork{}},
	{opForwardCookie, "Forward auth, cookie", requiredWork{}},
	{opIntrospectUnseen, "Introspection, unseen token", requiredWork{signatures{verifications: 1}, 0}},
	{opIntrospectKey, "Introspection, API key", requiredWork{}},
	{opMeUnseen, "`/me`, unseen token", requiredWork{signatures{verifications: 1}, 0}},
	{opUserinfoUnseen, "Userinfo, unseen token", requiredWork{signatures{verifications: 1}, 0}},
	{opRevoke, "Logout by revocation", requiredWork{commits: 1}},
	{opRefreshAPI, "Refresh, JSON API", requiredWork{signatures{es256: 1}, 1}},
	{opLogout, "Logout, JSON API", requiredWork{signatures{verifications: 1}, 1}},
	{opSignOut, "Sign-out in a browser", requiredWork{signatures{verifications: 1}, 1}},
	{opLogin, "Login", requiredWork{commits: 1}},
	{opFlood, "`client_credentials` in a login flood", requiredWork{signatures{es256: 1}, 0}},
}

func operationNamed(name string) operation {
	return operations[slices.IndexFunc(operations, func(o operation) bool { return o.name == name })]
}

// describe returns the text of the "Cannot avoid" column.
func (o operation) describe() string {
	if o.name == opLogin {
		return "bcrypt, commit"
	}
	var parts []string
	for _, part := range []struct {
		count     int
		one, many string
	}{
		{o.verifications, "check", "checks"}, {o.es256, "ES256", "ES256"}, {o.rs256, "RS256", "RS256"},
		{o.commits, "commit", "commits"},
	} {
		if part.count == 1 {
			parts = append(parts, part.one)
		} else if part.count > 1 {
			parts = append(parts, fmt.Sprint(part.count, " ", part.many))
		}
	}
	return cmp.Or(strings.Join(parts, ", "), "HTTP")
}
