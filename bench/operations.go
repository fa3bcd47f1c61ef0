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

// work is what a path cannot avoid.
type work struct {
	signatures
	commits int
}

// signatures is the part of that which the floor can do.
type signatures struct {
	es256, rs256, verifications int
	// redirected says that another request comes first.
	redirected bool
}

type operation struct {
	name, title string
	work
}

// operations are in the order of the run: those that spend sessions come after those that read them.
var operations = []operation{
	{opClientCredentials, "`client_credentials`", work{signatures{es256: 1}, 0}},
	{opDPoP, "The same with DPoP", work{signatures{es256: 1, verifications: 1}, 1}},
	{opCodeRS256, "Code flow, RS256 ID token", work{signatures{es256: 1, rs256: 1, redirected: true}, 2}},
	{opCodeES256, "Code flow, ES256 ID token", work{signatures{es256: 2, redirected: true}, 2}},
	{opRefreshRS256, "Refresh, RS256 ID token", work{signatures{es256: 1, rs256: 1}, 1}},
	{opRefreshES256, "Refresh, ES256 ID token", work{signatures{es256: 2}, 1}},
	{opRefresh, "Refresh, no ID token", work{signatures{es256: 1}, 1}},
	{opIntrospect, "Introspection, token seen before", work{}},
	{opMe, "`/me`, token seen before", work{}},
	{opForwardBearer, "Forward auth, bearer token", work{}},
	{opForwardCookie, "Forward auth, cookie", work{}},
	{opIntrospectUnseen, "Introspection, unseen token", work{signatures{verifications: 1}, 0}},
	{opMeUnseen, "`/me`, unseen token", work{signatures{verifications: 1}, 0}},
	{opUserinfoUnseen, "Userinfo, unseen token", work{signatures{verifications: 1}, 0}},
	{opRevoke, "Logout by revocation", work{commits: 1}},
	{opRefreshAPI, "Refresh, JSON API", work{signatures{es256: 1}, 1}},
	{opLogout, "Logout, JSON API", work{signatures{verifications: 1}, 1}},
	{opSignOut, "Sign-out in a browser", work{signatures{verifications: 1}, 1}},
	{opLogin, "Login", work{commits: 1}},
	{opFlood, "`client_credentials` in a login flood", work{signatures{es256: 1}, 0}},
}

func operationNamed(name string) operation {
	return operations[slices.IndexFunc(operations, func(o operation) bool { return o.name == name })]
}

// describe lists the work for a reader.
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
