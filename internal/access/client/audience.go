package client

import (
	"context"
	"net/url"
	"regexp"
	"slices"
	"strings"

	"github.com/latchkey/latchkey/internal/platform/set"
	"github.com/latchkey/latchkey/storage"
)

// Respell returns the audiences, each in the spelling of the registered one that
// it equals. Clients add a slash to a bare origin, or strip it.
func Respell(audiences, registered []string) []string {
	spelled := slices.Clone(audiences)
	for i, audience := range audiences {
		if slices.Contains(registered, audience) {
			continue
		}
		normal := normalize(audience)
		if at := slices.IndexFunc(registered, func(other string) bool { return normalize(other) == normal }); at >= 0 {
			spelled[i] = registered[at]
		}
	}
	return spelled
}

// SharesAudience reports whether two lists have an audience in common, in any spelling.
func SharesAudience(audiences, others []string) bool {
	return len(set.Common(Respell(audiences, others), others)) > 0
}

// GuardedAPIs finds the APIs with an access rule by their id or one of their audiences, in any spelling.
type GuardedAPIs map[string][]*storage.Client

// LoadGuardedAPIs reads them.
func LoadGuardedAPIs(ctx context.Context, h storage.Handle) (GuardedAPIs, error) {
	apis, err := h.Clients().GuardedAPIs(ctx)
	byAudience := GuardedAPIs{}
	for _, api := range apis {
		for _, audience := range append([]string{api.ID}, api.Audiences...) {
			normal := normalize(audience)
			byAudience[normal] = append(byAudience[normal], api)
		}
	}
	return byAudience, err
}

// For returns the APIs that tokens for the audiences would open.
func (g GuardedAPIs) For(audiences ...string) (apis []*storage.Client) {
	if len(g) == 0 {
		return nil
	}
	for _, audience := range audiences {
		apis = append(apis, g[normalize(audience)]...)
	}
	return apis
}

var (
	defaultPorts = map[string]string{"http": ":80", "https": ":443"}
	escaped      = regexp.MustCompile(`%[0-9A-Fa-f]{2}`)
	unreserved   = regexp.MustCompile(`^[\w.~-]$`)
)

// normalize gives equal http and https URLs one spelling (RFC 3986 §6.2.2, §6.2.3), and leaves other texts.
func normalize(audience string) string {
	parsed, err := url.Parse(escaped.ReplaceAllStringFunc(audience, func(escape string) string {
		if plain, _ := url.PathUnescape(escape); unreserved.MatchString(plain) {
			return plain
		}
		return strings.ToUpper(escape)
	}))
	if err != nil || defaultPorts[parsed.Scheme] == "" || parsed.Host == "" || strings.Contains(audience, "#") {
		return audience
	}
	parsed.Host = strings.TrimSuffix(strings.TrimSuffix(strings.ToLower(parsed.Host), defaultPorts[parsed.Scheme]), ":")
	if parsed.Path == "" {
		parsed.Path = "/"
	}
	return parsed.ResolveReference(parsed).String() // without dot segments
}
