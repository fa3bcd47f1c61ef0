package account

import (
	"context"
	"slices"
	"strings"
	"unicode"

	"golang.org/x/net/idna"

	"github.com/latchkey/latchkey/internal/identity/upstream/connector"
	"github.com/latchkey/latchkey/storage"
)

// EmailKey returns the form in which email addresses are compared. It extends Key by treating an international domain
// as equal to its Punycode (xn--) form, which browsers send.
func EmailKey(email string) string {
	key := Key(NormalizeEmail(email))
	local, domain, _ := strings.Cut(key, "@")
	if !strings.Contains(domain, "xn--") {
		return key
	}
	decoded, err := idna.Lookup.ToUnicode(domain)
	if encoded, _ := idna.Lookup.ToASCII(decoded); err != nil || encoded != domain {
		return key // The domain is not valid Punycode.
	}
	return Key(local + "@" + decoded)
}

// EncodedEmailKey returns the key with its domain in Punycode. Schema 5 stored some accounts under that key.
func EncodedEmailKey(email string) string {
	local, domain, _ := strings.Cut(NormalizeEmail(email), "@")
	if strings.ContainsFunc(domain, func(r rune) bool { return r > unicode.MaxASCII }) {
		// ToASCII merges more spellings than EmailKey does, and failed logins of unknown names count by EmailKey.
		// Ignore the extra spellings, because a lockout shared through one would reveal that the account exists.
		if encoded, err := idna.Lookup.ToASCII(domain); err == nil && EmailKey(local+"@"+encoded) == EmailKey(email) {
			domain = encoded
		}
	}
	return Key(local + "@" + domain)
}

// ByEmail finds a user by any spelling of their email address. Schema 5 allowed one account for each spelling. If
// several match, the account with the given spelling is returned.
func ByEmail(ctx context.Context, h storage.Handle, email string) (*storage.User, error) {
	return h.Users().ByEmail(ctx,
		slices.Compact([]string{Key(NormalizeEmail(email)), EmailKey(email), EncodedEmailKey(email)})...)
}

// SameMailbox is stricter than comparing EmailKeys: a mail server does not treat ß as ss, for example.
func SameMailbox(a, b string) bool {
	local := func(email string) string {
		name, _, _ := strings.Cut(NormalizeEmail(email), "@")
		return name
	}
	return local(a) == local(b) && connector.SameDomain(connector.DomainOf(a), connector.DomainOf(b))
}
