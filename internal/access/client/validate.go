package client

import (
	"fmt"
	"regexp"
	"slices"
	"strings"
	"time"
	"unicode"
	"unicode/utf8"

	"github.com/latchkey/latchkey/internal/access/token"
	"github.com/latchkey/latchkey/internal/identity/role"
	"github.com/latchkey/latchkey/internal/platform/fetch"
	"github.com/latchkey/latchkey/internal/platform/option"
	"github.com/latchkey/latchkey/internal/platform/refusal"
	"github.com/latchkey/latchkey/keys"
	"github.com/latchkey/latchkey/storage"
)

// The grants that a client can be given.
const (
	GrantCode              = "authorization_code"
	GrantDevice            = "urn:ietf:params:oauth:grant-type:device_code"
	GrantPassword          = "password"
	GrantRefreshToken      = "refresh_token"
	GrantClientCredentials = "client_credentials"
	GrantExchange          = "urn:ietf:params:oauth:grant-type:token-exchange"
	GrantJWTBearer         = "urn:ietf:params:oauth:grant-type:jwt-bearer"
)

var Grants = []string{
	GrantCode, GrantRefreshToken, GrantClientCredentials, GrantPassword, GrantDevice, GrantExchange, GrantJWTBearer,
}

// ShortGrant returns a grant's name without its URN prefix. Operators may write either form.
func ShortGrant(grant string) string {
	return strings.ReplaceAll(grant[strings.LastIndexByte(grant, ':')+1:], "-", "_")
}

// Size limits. Scopes and audiences go into tokens, which must fit in a header.
const (
	MaxScopes        = 50
	MaxAudiences     = 10
	maxScopeBytes    = 700
	maxAudienceBytes = 400
	maxRedirectURIs  = 20
	maxRedirectBytes = 16 << 10
	maxName          = 100
	maxRoles         = 20
	maxRoleMappings  = 50
	maxGroupBytes    = 256
	maxSubjectBytes  = 1000

	// MaxGrace is the longest that a refresh token may still be accepted after its first use.
	MaxGrace = 5 * time.Minute
)

var (
	idPattern = regexp.MustCompile(`^[A-Za-z0-9][A-Za-z0-9._:@~+-]{0,63}$`)
	// RFC 6749 §3.3: printable ASCII without space, quote and backslash.
	wordPattern = regexp.MustCompile(`^[\x21\x23-\x5B\x5D-\x7E]+$`)
)

// validate normalizes a client in place, and reports every invalid option.
func validate(client *storage.Client) error {
	client.Name = strings.TrimSpace(client.Name)
	for i, grant := range client.Grants {
		switch grant {
		case ShortGrant(GrantDevice):
			client.Grants[i] = GrantDevice
		case ShortGrant(GrantExchange), "token-exchange":
			client.Grants[i] = GrantExchange
		case ShortGrant(GrantJWTBearer), "jwt-bearer":
			client.Grants[i] = GrantJWTBearer
		}
	}
	for _, o := range Options {
		if o.Kind == option.Words || o.Kind == option.CommaList {
			o.Put(client, distinct(o.Get(client)))
		}
	}

	var problems refusal.Fields
	problems.Add("client_id", idProblem(client.ID))
	problems.Add("type", typeProblem(client.Type))
	if !utf8.ValidString(client.Name) || strings.ContainsFunc(client.Name, unicode.IsControl) ||
		utf8.RuneCountInString(client.Name) > maxName {
		problems.Add("name", fmt.Sprintf("Name must be plain text of at most %d characters", maxName))
	}
	problems.Add("grants", grantsProblem(client))
	problems.Add("scopes", ScopesProblem(client.Scopes))
	problems.Add("audiences", AudiencesProblem(client.Audiences))
	validateURIs(client, &problems)
	validateAuthentication(client, &problems)
	validateTokens(client, &problems)
	validateRoleMappings(client, &problems)
	validateAPIAccess(client, &problems)
	problems.Add("org_mode", orgModeProblem(client))
	validateOrg(client, &problems)
	validatePrivileges(client, &problems)
	validateSAML(client, &problems)
	problems.Add("required_roles", wordsProblem("required role", client.RequiredRoles, maxRoles, maxRoles*65))
	if grace := client.RefreshGrace; grace != nil && (*grace < 0 || grace.Duration() > MaxGrace) {
		problems.Add("refresh_grace", "Refresh grace must be between 0 and 5 minutes")
	}
	return problems.Err()
}

func validateURIs(client *storage.Client, problems *refusal.Fields) {
	check := func(field string, uris storage.WordList) {
		problems.Add(field, wordsProblem("redirect URI", uris, maxRedirectURIs, maxRedirectBytes))
		for _, uri := range uris {
			problems.Add(field, redirectProblem(client, uri))
		}
	}
	if client.Type == TypeProxy {
		problems.Add("redirect_uris", originsProblem(client.RedirectURIs))
	}
	check("redirect_uris", client.RedirectURIs)
	check("post_logout_redirect_uris", client.PostLogoutURIs)
	if len(client.RedirectURIs) == 0 && slices.Contains(client.Grants, GrantCode) {
		problems.Add("redirect_uris", "The grant authorization_code needs a redirect URI: the app's callback URL")
	}
	problems.Add("backchannel_logout_uri", backchannelProblem(client.BackchannelLogoutURI))
	problems.Add("public_paths", publicPathsProblem(client))
	problems.Add("home_url", homeURLProblem(client.HomeURL))
}

// validateAuthentication checks the options for client authentication and PKCE.
func validateAuthentication(client *storage.Client, problems *refusal.Fields) {
	jwks, problem := normalizeJWKS(client.JWKS)
	problems.Add("jwks", problem)
	client.JWKS = jwks
	if client.Public && HasKeys(client) {
		problems.Add("jwks", "A public client cannot have keys, or be a workload")
	}
	if jwks != "" && client.JWKSURI != "" {
		problems.Add("client_jwks_uri", "Give the keys or their URL, not both")
	}
	problems.Add("client_jwks_uri", secureURLProblem("The URL of the keys", client.JWKSURI))
	problems.Add("workload_issuer", secureURLProblem("The workload's issuer", client.WorkloadIssuer))
	switch subject := client.WorkloadSubject; {
	case (subject == "") != (client.WorkloadIssuer == ""):
		problems.Add("workload_subject", "A workload needs both an issuer and a subject")
	case len(subject) > maxSubjectBytes || !utf8.ValidString(subject) ||
		strings.ContainsFunc(subject, unicode.IsControl):
		problems.Add("workload_subject",
			fmt.Sprintf("The subject must be plain text of at most %d bytes", maxSubjectBytes))
	case strings.Contains(subject, "*"):
		problems.Add("workload_subject", "The subject is compared letter for letter, so it cannot have a wildcard")
	}
	if client.Public && client.PKCEOptional {
		problems.Add("pkce_optional", "A public client must use PKCE")
	}
}

func secureURLProblem(label, location string) string {
	if location != "" &&
		(!fetch.IsSecure(location) || !wordPattern.MatchString(location) || len(location) > maxURIBytes) {
		return label + " must be an https URL, or http on loopback, of at most 2,000 bytes"
	}
	return ""
}

// validateAPIAccess checks the options for token exchange, and for opening an API to self-registered clients.
func validateAPIAccess(client *storage.Client, problems *refusal.Fields) {
	problems.Add("exchange_to", wordsProblem("exchange target", client.ExchangeTo, MaxAudiences, maxAudienceBytes))
	switch exchanges := slices.Contains(client.Grants, GrantExchange); {
	case exchanges && client.Public:
		problems.Add("grants", "A public client cannot have the token_exchange grant")
	case exchanges && len(client.ExchangeTo)+len(client.AssertTo) == 0:
		problems.Add("exchange_to", "The grant token_exchange needs --exchange-to: the API that it gets tokens for. "+
			"For ID-JAGs, give --assert-to instead")
	case !exchanges && len(client.ExchangeTo) > 0:
		problems.Add("exchange_to", "An exchange target needs the grant token_exchange")
	}
	problems.Add("assert_to", assertToProblem(client))
	if client.APIKeys && client.Type != TypeAPI {
		problems.Add("api_keys", "Only a client of the type api can accept API keys")
	} else if client.APIKeys {
		problems.Add("claims", orgClaimsProblem(client))
	}
	if client.Open && (client.Type != TypeAPI || len(client.Audiences) == 0) {
		problems.Add("open", "Only a client of the type api, with an audience, can be open")
	}
}

// validateTokens checks the ID token algorithm and the extra claims.
func validateTokens(client *storage.Client, problems *refusal.Fields) {
	client.IDTokenAlg = strings.ToUpper(client.IDTokenAlg)
	if alg := client.IDTokenAlg; alg != "" && !slices.Contains(token.IDAlgorithms, keys.Algorithm(alg)) {
		problems.Add("id_token_alg", "The ID token algorithm must be RS256 or ES256")
	}
	client.Claims = append(storage.LineList{}, client.Claims...)
	if len(client.Claims) > token.MaxCustomClaims {
		problems.Add("claims", fmt.Sprintf("A client can have at most %d extra claims", token.MaxCustomClaims))
		return
	}
	var names []string
	for _, text := range client.Claims {
		mapping := token.Mapping(text)
		if client.Type == TypeSAML {
			problems.Add("claims", mapping.SAMLProblem())
		} else {
			problems.Add("claims", mapping.Problem())
		}
		if slices.Contains(names, mapping.Name()) {
			problems.Add("claims", "The claim "+refusal.Quote(mapping.Name())+" is given twice")
		}
		names = append(names, mapping.Name())
	}
	if excess := token.ExcessBytes(client); excess > 0 {
		problems.Add("claims",
			fmt.Sprintf("The texts of these claims are %d bytes too long for an 8 KB header", excess))
	}
}

func orgModeProblem(client *storage.Client) string {
	switch {
	case client.OrgMode == "" || client.OrgMode == storage.OrgOff:
		return ""
	case !client.UsesOrgs():
		return "The organisation mode must be off, optional or required"
	}
	return orgClaimsProblem(client)
}

func orgClaimsProblem(client *storage.Client) string {
	for _, text := range client.Claims {
		if name := token.Mapping(text).Name(); slices.Contains(token.OrgClaims, name) {
			return "Remove the extra claim " + name + " first: with organisations, Latchkey sets that claim"
		}
	}
	return ""
}

func validateRoleMappings(client *storage.Client, problems *refusal.Fields) {
	if len(client.MapRoles) > maxRoleMappings {
		problems.Add("map_roles", fmt.Sprintf("A client can have at most %d role mappings", maxRoleMappings))
		return
	}
	for _, mapping := range client.MapRoles {
		name, value := token.RoleMapping(mapping).Split()
		switch {
		case value == "" || len(value) > maxGroupBytes || !utf8.ValidString(mapping) ||
			strings.ContainsFunc(mapping, unicode.IsControl) || len(mapping) > 2*maxGroupBytes:
			problems.Add("map_roles", fmt.Sprintf("The mapping %s must be ROLE=VALUE, with plain text of at most %d "+
				"bytes as its value", refusal.Quote(mapping), maxGroupBytes))
		case client.Type == TypeProxy && strings.Contains(value, ","):
			problems.Add("map_roles", "The value "+refusal.Quote(value)+
				" cannot have a comma, because commas separate the groups in X-Auth-Groups")
		default:
			problems.Add("map_roles", role.NameProblem(name))
		}
	}
}

// distinct removes duplicates and keeps the order. The search is quadratic, so the result stops one item past the
// longest allowed list, which is enough for validation to refuse it.
func distinct(words []string) storage.WordList {
	result := storage.WordList{}
	for _, word := range words {
		if len(result) <= MaxScopes && !slices.Contains(result, word) {
			result = append(result, word)
		}
	}
	return result
}

// IsID reports whether an operator can give a client this ID.
func IsID(id string) bool { return idProblem(id) == "" }

func idProblem(id string) string {
	switch {
	case !idPattern.MatchString(id):
		return "Client id must be 1 to 64 letters, digits or ._:@~+- and start with a letter or digit"
	case strings.Trim(id, "0123456789") == "":
		return "Client id must not be all digits: as a token's subject it would pass for a user"
	case IsReserved(id):
		return "Client ids that start with " + ReservedPrefix + " are reserved"
	case IsSelfRegistered(id):
		return "Client ids of this form are for clients that register themselves"
	}
	return ""
}

func grantsProblem(client *storage.Client) string {
	for _, grant := range client.Grants {
		if !slices.Contains(Grants, grant) {
			return fmt.Sprintf("Grant %s is not one of %s", refusal.Quote(grant), strings.Join(Grants, ", "))
		}
	}
	switch {
	case GetsNoTokens(client) && (len(client.Grants) > 0 || !client.Public):
		return "A client of the type " + client.Type + " is public and has no grants"
	case GetsNoTokens(client):
	case client.Public && slices.Contains(client.Grants, GrantClientCredentials):
		return "A public client cannot have the client_credentials grant"
	case client.Public && slices.Contains(client.Grants, GrantJWTBearer):
		return "A public client cannot have the jwt_bearer grant"
	case len(client.Grants) == 0 && (client.Public || len(client.Audiences) == 0 && client.Type != TypeAPI):
		return "A client needs a type (" + strings.Join(Types, ", ") + "), a grant (" + strings.Join(Grants, ", ") +
			"), or an audience if it is a resource server"
	}
	return ""
}

// ScopesProblem says why a list of scopes cannot go into a token, or returns "".
func ScopesProblem(scopes []string) string {
	return wordsProblem("scope", scopes, MaxScopes, maxScopeBytes)
}

// AudiencesProblem is ScopesProblem for audiences.
func AudiencesProblem(audiences []string) string {
	return wordsProblem("audience", audiences, MaxAudiences, maxAudienceBytes)
}

func wordsProblem(label string, words storage.WordList, maxCount, maxBytes int) string {
	if len(words) > maxCount || len(words.String()) > maxBytes {
		return fmt.Sprintf("A client can have at most %d %ss, of %d bytes in all", maxCount, label, maxBytes)
	}
	for _, word := range words {
		if !wordPattern.MatchString(word) {
			return fmt.Sprintf("The %s %s must be printable ASCII without spaces, quotes or backslashes", label,
				refusal.Quote(word))
		}
	}
	return ""
}
