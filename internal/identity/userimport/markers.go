package userimport

import (
	"slices"
	"strings"
	"sync"
	"unicode"

	"github.com/latchkey/latchkey/internal/identity/userimport/document"
)

// closures has the words for a closed account. Those in one text are one kind of closure, which one date can end.
var closures = []string{
	"disabled", "blocked", "banned ban", "locked lockout lockedout", "suspended suspension",
	"deleted deletion softdeleted", "deactivated deactivation", "archived", "removed", "closed", "inactive", "spam",
	"terminated", "revoked", "frozen", "discarded", "trashed", "expired",
}

// The words in the names of columns that are not understood. A word that ends in * may go on, and stand anywhere.
const (
	closedWords = "disabl* block blocks blocked* blocklist* ban bans banned* lock locks locked* lockout* suspen* " +
		"delet* del deactiv* archiv* removed closed inactiv* spam terminat* revoke* frozen discard* trash* prohibit* " +
		"enabled active activated status state allow allowed approved approval denied restricted quarantin* " +
		"blacklist* barred cancelled canceled dormant retired offboard* purged erased anonymized nologin canlog* " +
		"gesperrt* sperre aktiv deaktiv* inaktiv* gelöscht* geloescht* geblokkeerd* verwijderd* actief actif " +
		"bloqu* désactiv* desactiv* supprim* banni activo ativo eliminado attivo bloccato"
	factorWords = "totp* hotp otp mfa* 2fa* tfa twofa* secondfactor* multifactor* factor factors " +
		"twostep* authenticator* webauthn* passkey* u2f fido fido2 yubi* authy duo gauth backupcode* " +
		"recoverycode* zweifaktor* publickey* signcount*"
	// otherSubjects show that a column is about something else than the account.
	otherSubjects = "newsletter marketing notification notifications marital lastactive* lockversion* changed"
	// expiryWords close an account, unless the name has one of the otherExpiries.
	expiryWords   = "expir* valid"
	otherExpiries = "token tokens code reset verification confirmation invitation session"
	// remarkWords are in the name of a remark on a closure.
	remarkWords = "reason by note comment message count"
	secretWords = "password* passwd pwd pass passcode passphrase pin secret* credential* token tokens hash salt key " +
		"apikey* privatekey*"
)

func isOneOf(text, words string) bool {
	for word := range strings.FieldsSeq(words) {
		if word == text {
			return true
		}
	}
	return false
}

func markerStem(folded string) string {
	for _, prefix := range []string{"is", "user", "account", "login", "is"} {
		folded = strings.TrimPrefix(folded, prefix)
	}
	return strings.TrimSuffix(folded, "utc")
}

// markerMeaning understands names such as is_banned, deletedAt and LockoutEnd.
func markerMeaning(folded string) (meaning, bool) {
	folded = markerStem(folded)
	for _, closure := range closures {
		for word := range strings.FieldsSeq(closure) {
			found := meaning{Key: closure, Rank: exact}
			switch ending, ok := strings.CutPrefix(folded, word); {
			case ok && (ending == "" || ending == "flag"):
				found.Field = fieldDisabled
			case ok && isOneOf(ending, "at on date time since timestamp") || folded == "date"+word:
				found.Field = fieldClosedAt
			case ok && isOneOf(ending, "until till end enddate endsat expires expiresat expiry expiration"):
				found.Field = fieldClosedUntil
			default:
				continue
			}
			return found, true
		}
	}
	return meaning{}, false
}

// wordsOf splits a name at punctuation, and where a capital follows a small letter.
func wordsOf(name string) []string {
	var spaced strings.Builder
	var before rune
	for _, r := range name {
		if unicode.IsUpper(r) && unicode.IsLower(before) {
			spaced.WriteByte(' ')
		}
		if before = r; !unicode.IsLetter(r) && !unicode.IsDigit(r) {
			r = ' '
		}
		spaced.WriteRune(unicode.ToLower(r))
	}
	return strings.Fields(spaced.String())
}

// mentions reports whether a name has one of the words.
func mentions(name, words string) bool {
	own, folded := wordsOf(name), document.Fold(name)
	for word := range strings.FieldsSeq(words) {
		if stem, open := strings.CutSuffix(word, "*"); open && strings.Contains(folded, stem) ||
			slices.Contains(own, word) || folded == "is"+word {
			return true
		}
	}
	return false
}

// looksLikeProtection reports whether an unknown column may close an account, or hold a second factor.
func looksLikeProtection(name string) bool {
	return mentions(name, factorWords) || mentions(name, closedWords) && !mentions(name, otherSubjects) ||
		mentions(name, expiryWords) && !mentions(name, otherExpiries)
}

// isClosure reports whether a value, such as a status or a role, is a word for a closed account.
func isClosure(text string) bool {
	return closureWords()[strings.TrimSuffix(markerStem(document.Fold(text)), "flag")]
}

var closureWords = sync.OnceValue(func() map[string]bool {
	words := map[string]bool{}
	for word := range strings.FieldsSeq(strings.Join(closures, " ")) {
		words[word] = true
	}
	return words
})

// isRemarkOn reports whether a column such as ban_reason only explains a closure.
func isRemarkOn(name, closure string) bool {
	return mentions(name, closure) && mentions(name, remarkWords)
}
