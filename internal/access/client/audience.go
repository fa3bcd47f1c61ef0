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

// CanonicalAudiences replaces each audience with the equivalent registered one, if there is one. This is needed because
// clients add a slash to a bare origin, or strip it.
func CanonicalAudiences(audiences, registered []string) []string {
	canonical := slices.Clone(audiences)
	for i, audience := range audiences {
		if slices.Contains(registered, audience) {
			continue
		}
		normal := normalize(audience)
		if at := slices.IndexFunc(registered, func(other string) bool { return normalize(other) == normal }); at >= 0 {
			canonical[i] = registered[at]
		}
	}
	return canonical
}

// SharesAudience reports whether two lists have an audience in common, after URL normalization.
func SharesAudience(audiences, others []string) bool {
	return len(set.Intersect(CanonicalAudiences(audiences, others), others)) > 0
}

// RestrictedAPIs indexes the APIs that have an access rule by their normalized IDs and audiences.
type RestrictedAPIs map[string][]*storage.Client

func LoadRestrictedAPIs(ctx context.Context, h storage.Handle) (RestrictedAPIs, error) {
	apis, err := h.Clients().RestrictedAPIs(ctx)
	byAudience := RestrictedAPIs{}
	for _, api := range apis {
		for _, audience := range append([]string{api.ID}, api.Audiences...) {
			normal := normalize(audience)
			byAudience[normal] = append(byAudience[normal], api)
		}
	}
	return byAudience, err
}

// For returns the APIs that would accept a token for these audiences.
func (r RestrictedAPIs) For(audiences ...string) (apis []*storage.Client) {
	if len(r) == 0 {
		return nil
	}
	for _, audience := range audiences {
		apis = append(apis, r[normalize(audience)]...)
	}
	return apis
}

var (
	defaultPorts = map[string]string{"http": ":80", "https": ":443"}
	escaped      = regexp.MustCompile(`%[0-9A-Fa-f]{2}`)
	unreserved   = regexp.MustCompile(`^[\w.~-]$`)
)

// normalize returns the canonical form of an http or https URL (RFC 3986 §6.2.2, §6.2.3). Other text stays unchanged.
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

// AudiencesOfAPI returns the audiences of a token that is for an API.
func AudiencesOfAPI(api *storage.Client) []string {
	if len(api.Audiences) == 0 {
		return []string{api.ID}
	}
	return api.Audiences
}
