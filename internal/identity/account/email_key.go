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

// EmailKey is the form in which addresses are compared. It is Key, and also
// makes an international domain the same as its xn-- form, which browsers send.
func EmailKey(email string) string {
	key := Key(TidyEmail(email))
	local, domain, _ := strings.Cut(key, "@")
	if !strings.Contains(domain, "xn--") {
		return key
	}
	decoded, err := idna.Lookup.ToUnicode(domain)
	if encoded, _ := idna.Lookup.ToASCII(decoded); err != nil || encoded != domain {
		return key // it only looks like one
	}
	return Key(local + "@" + decoded)
}

// EncodedEmailKey is the key of an address with its domain in xn-- form.
// Accounts from schema 5 can be stored under it.
func EncodedEmailKey(email string) string {
	local, domain, _ := strings.Cut(TidyEmail(email), "@")
	if strings.ContainsFunc(domain, func(r rune) bool { return r > unicode.MaxASCII }) {
		// Encoding also forgives more than EmailKey does. Failures of unknown names count by
		// that, so a spelling which only real accounts answered to would reveal them.
		if encoded, err := idna.Lookup.ToASCII(domain); err == nil && EmailKey(local+"@"+encoded) == EmailKey(email) {
			domain = encoded
		}
	}
	return Key(local + "@" + domain)
}

// ByEmail finds the account of an address in any spelling. Where schema 5 left
// an account for each spelling, it is the one that is spelled as given.
func ByEmail(ctx context.Context, h storage.Handle, email string) (*storage.User, error) {
	return h.Users().ByEmail(ctx,
		slices.Compact([]string{Key(TidyEmail(email)), EmailKey(email), EncodedEmailKey(email)})...)
}

// SameMailbox is stricter than the key by which addresses are unique: to a mail server, ß is not ss.
func SameMailbox(a, b string) bool {
	local := func(email string) string {
		name, _, _ := strings.Cut(TidyEmail(email), "@")
		return name
	}
	return local(a) == local(b) && connector.SameDomain(connector.DomainOf(a), connector.DomainOf(b))
}
