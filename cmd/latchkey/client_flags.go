package main

import (
	"errors"
	"os"
	"strings"

	"github.com/spf13/pflag"

	"github.com/latchkey/latchkey/handlers/view"
	"github.com/latchkey/latchkey/internal/access/client"
)

// clientFlags describe a client, for create and edit alike.
type clientFlags struct {
	set             *pflag.FlagSet
	given           client.Spec
	grace, jwksFile string
}

func addClientFlags(set *pflag.FlagSet) *clientFlags {
	f := &clientFlags{set: set}
	spec, grants := &f.given, strings.Join(view.All(client.Grants, client.ShortGrant), ", ")
	set.StringVar(&spec.Name, "name", "", "the name that people see")
	set.BoolVar(&spec.Trusted, "trusted", false, "skip consent")
	set.StringSliceVar(&spec.Grants, "grant", nil, "a grant that it may use (repeatable): "+grants)
	set.StringSliceVar(&spec.Scopes, "scope", nil, "a scope that it may ask for (repeatable)")
	set.StringArrayVar(&spec.Audiences, "audience", nil, "an audience of its tokens (repeatable; default its own id, or without a type LATCHKEY_AUDIENCE)")
	set.StringArrayVar(&spec.RedirectURIs, "redirect-uri", nil, "an exact redirect URI (repeatable)")
	set.StringArrayVar(&spec.PostLogoutURIs, "post-logout-redirect-uri", nil, "where a logout may return to (repeatable; default the redirect URIs)")
	set.StringVar(&spec.BackchannelLogoutURI, "backchannel-logout-uri", "", "where to post a logout token when a session ends")
	set.StringVar(&f.jwksFile, "jwks", "", "a file of public keys for private_key_jwt, in place of a secret")
	set.BoolVar(&spec.PKCEOptional, "pkce-optional", false, "let a confidential client do without PKCE")
	set.BoolVar(&spec.Offline, "offline", false, "let a session that is granted offline_access outlive the browser's sign-out")
	set.StringVar(&f.grace, "refresh-grace", "", "how long a spent refresh token is forgiven (default LATCHKEY_REFRESH_GRACE)")
	return f
}

// edit returns what writes the flags that were given into a description.
func (f *clientFlags) edit() (func(*client.Spec), error) {
	given := f.given
	if f.grace != "" {
		grace, err := durationFlag("refresh-grace", f.grace)
		if err != nil {
			return nil, err
		}
		given.RefreshGrace = &grace
	}
	if f.jwksFile != "" {
		jwks, err := os.ReadFile(f.jwksFile)
		if err != nil {
			return nil, err
		}
		if given.JWKS = strings.TrimPrefix(string(jwks), "\uFEFF"); given.JWKS == "" {
			return nil, errors.New(f.jwksFile + " is empty")
		}
	}
	return func(spec *client.Spec) {
		take(f.set, "name", &spec.Name, given.Name)
		take(f.set, "trusted", &spec.Trusted, given.Trusted)
		take(f.set, "grant", &spec.Grants, given.Grants)
		take(f.set, "scope", &spec.Scopes, strings.Fields(strings.Join(given.Scopes, " ")))
		take(f.set, "audience", &spec.Audiences, noneIfEmpty(given.Audiences))
		take(f.set, "redirect-uri", &spec.RedirectURIs, noneIfEmpty(given.RedirectURIs))
		take(f.set, "post-logout-redirect-uri", &spec.PostLogoutURIs, noneIfEmpty(given.PostLogoutURIs))
		take(f.set, "backchannel-logout-uri", &spec.BackchannelLogoutURI, given.BackchannelLogoutURI)
		take(f.set, "jwks", &spec.JWKS, given.JWKS)
		take(f.set, "pkce-optional", &spec.PKCEOptional, given.PKCEOptional)
		take(f.set, "offline", &spec.Offline, given.Offline)
		take(f.set, "refresh-grace", &spec.RefreshGrace, given.RefreshGrace)
	}, nil
}

// take sets a field if its flag was given.
func take[T any](set *pflag.FlagSet, flag string, field *T, value T) {
	if set.Changed(flag) {
		*field = value
	}
}

func noneIfEmpty(values []string) []string {
	if len(values) == 1 && values[0] == "" {
		return nil
	}
	return values
}
