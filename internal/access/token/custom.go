package token

import (
	"regexp"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/latchkey/latchkey/internal/identity/account"
	"github.com/latchkey/latchkey/internal/identity/role"
	"github.com/latchkey/latchkey/internal/platform/option"
	"github.com/latchkey/latchkey/internal/platform/refusal"
	"github.com/latchkey/latchkey/internal/platform/set"
	"github.com/latchkey/latchkey/storage"
)

// Custom holds the values of a client's custom claims.
type Custom map[string]jsontext.Value

// Mapping declares a custom claim, as NAME=SOURCE.
type Mapping string

const (
	attributePrefix = "attr."
	textPrefix      = "text:"
	// jsonPrefix goes before an attribute or a text, whose value is then parsed as JSON.
	jsonPrefix = "json:"
)

var (
	claimName = regexp.MustCompile(`^[A-Za-z][A-Za-z0-9_.:/-]{0,99}$`)

	// reservedClaims are the claims that we issue, or that consumers of tokens and introspection responses act on.
	reservedClaims = append(set.Without(ClaimsOf(IdentityScopes), []string{localeClaim}), strings.Fields(`iss sub
		aud exp nbf iat jti azp nonce auth_time at_hash c_hash s_hash acr amr sid gen rev client_id scope scp cnf act
		may_act events sub_jwk authorization_details entitlements type userid role active token_type token_use
		org_rev`)...)

	// sourceBytes is the maximum JSON size of each user field.
	sourceBytes = map[string]int{"username": usernameBytes, "uuid": 38, "roles": role.MaxAssignedBytes + 1}
)

func (m Mapping) Name() string {
	name, _, _ := strings.Cut(string(m), "=")
	return name
}

// metadataField returns the field of the user's metadata that is the claim's source, if there is one.
func (m Mapping) metadataField() (option.Option, bool) {
	at := slices.IndexFunc(account.MetadataOptions, func(o option.Option) bool { return o.Name == m.source() })
	return account.MetadataOptions[max(at, 0)], at >= 0
}

// source returns the claim's source without jsonPrefix.
func (m Mapping) source() string {
	_, source, _ := strings.Cut(string(m), "=")
	return strings.TrimPrefix(source, jsonPrefix)
}

func (m Mapping) isJSON() bool { return strings.HasPrefix(string(m), m.Name()+"="+jsonPrefix) }

// AboutUser reports whether the claim reveals user data, as opposed to a fixed text.
func (m Mapping) AboutUser() bool { return !strings.HasPrefix(m.source(), textPrefix) }

// Problem says why a mapping cannot be used, or returns "".
func (m Mapping) Problem() string {
	if isReserved(m.Name()) {
		return "The claim " + refusal.Quote(m.Name()) + " is a registered one, and cannot be set"
	}
	return m.formProblem()
}

// isReserved ignores case, as Go's JSON decoder does.
func isReserved(name string) bool { return slices.Contains(reservedClaims, strings.ToLower(name)) }

// Problem says why a hook may not add these claims to a token, or returns "".
func (c Custom) Problem() string {
	for name := range c {
		if lower := strings.ToLower(name); !claimName.MatchString(name) {
			return "the name of a claim is not up to 100 letters, digits or _.:/- that start with a letter"
		} else if isReserved(name) || lower == localeClaim || slices.Contains(OrgClaims, lower) {
			return "the claim " + name + " is reserved"
		}
	}
	return ""
}

func (m Mapping) formProblem() string {
	key, isAttribute := strings.CutPrefix(m.source(), attributePrefix)
	_, isMetadata := m.metadataField()
	switch {
	case !claimName.MatchString(m.Name()):
		return "The claim " + refusal.Quote(string(m)) +
			" must be NAME=SOURCE, with a name of up to 100 letters, digits or _.:/- that starts with a letter"
	case !utf8.ValidString(string(m)) || strings.ContainsFunc(string(m), unicode.IsControl):
		return "The claim " + refusal.Quote(m.Name()) + " must be plain text"
	case isAttribute:
		return account.AttributeKeyProblem(key)
	case m.isJSON() && (m.AboutUser() || !jsontext.Value(strings.TrimPrefix(m.source(), textPrefix)).IsValid()):
		return "In the claim " + refusal.Quote(m.Name()) + ", json: must be followed by attr.KEY, or by text: and " +
			"valid JSON"
	case m.AboutUser() && !isMetadata && sourceBytes[m.source()] == 0:
		return "The source of the claim " + refusal.Quote(m.Name()) + " must be username, uuid, " +
			strings.ReplaceAll(option.Names(account.MetadataOptions), " ", ", ") +
			", roles, attr.KEY, json:attr.KEY or text:VALUE"
	}
	return ""
}

// maxBytes returns the maximum size that the claim adds to a payload.
func (m Mapping) maxBytes() int {
	value := sourceBytes[m.source()]
	switch _, isMetadata := m.metadataField(); {
	case isMetadata:
		value = account.MaxValueBytes + 2
	case strings.HasPrefix(m.source(), attributePrefix):
		value = account.MaxJSONValueBytes + 2
	case !m.AboutUser():
		fixed, _ := m.valueFor(nil)
		value = len(fixed)
	}
	return len(m.Name()) + len(`"":,`) + value
}

// valueFor returns the claim's value, or else why it has none. user is nil for a client credentials token.
func (m Mapping) valueFor(user *storage.User) (jsontext.Value, Reason) {
	var text string
	field, isMetadata := m.metadataField()
	switch source := m.source(); {
	case !m.AboutUser():
		text = strings.TrimPrefix(source, textPrefix)
	case user == nil:
	case source == "roles":
		list, _ := json.Marshal([]string(user.Roles)) // Role names are ASCII.
		return list, ""
	case source == "username":
		text = usernameOf(user)
	case source == "uuid":
		text = user.UUID
	case isMetadata:
		text = strings.Join(field.Get(&user.UserMetadata), "")
	default:
		text = user.Attributes.Map()[strings.TrimPrefix(source, attributePrefix)]
	}
	if text == "" {
		return nil, NoValue
	}
	if !m.isJSON() {
		quoted, _ := jsontext.AppendQuote(nil, text) // All sources are valid UTF-8.
		return quoted, ""
	}
	switch value := jsontext.Value(text); {
	case !value.IsValid():
		return nil, InvalidJSON
	case value.Kind() == 'n': // OpenID Connect Core §5.3.2 asks for no claim instead of null.
		return nil, NoValue
	default:
		return value, ""
	}
}
