package userimport

import (
	"slices"
	"strings"

	"github.com/latchkey/latchkey/internal/identity/userimport/document"
)

// system is a source of files that needs more than the general rules.
type system struct {
	name string
	// signs are sets of folded names. A file that has all of one set is this system's.
	signs []string
	// columns has the folded names that mean something else here.
	columns map[string]field
	// harmless are folded names that only look like a protection, and bookkeeping folded paths that are no attributes.
	harmless, bookkeeping string
	// read takes from an entry what only this system's reader understands.
	read func(entry *document.Value, r *record)
	// companion says that its files only add to users in another, and mixed that details stand between the users.
	companion, mixed bool
	// advice is for the summary.
	advice string
}

var (
	anySystem = &system{}
	latchkey  = &system{name: "Latchkey", signs: []string{"uuid hadsecondfactor"}}

	devise = &system{
		name: "Devise", signs: []string{"encryptedpassword resetpasswordtoken", "encryptedpassword remembercreatedat"},
		columns:  map[string]field{"encryptedotpsecret": fieldTOTP},
		harmless: "encryptedotpsecretiv encryptedotpsecretsalt",
		advice:   "If the app sets config.pepper, its passwords work only if you pass the pepper in --hash-options.",
	}
	spring = &system{
		name: "Spring Security", signs: []string{"accountnonlocked", "accountnonexpired", "credentialsnonexpired"},
	}
	authelia = &system{name: "Authelia", signs: []string{"(users) key password displayname"}}
	dex      = &system{
		name: "Dex", signs: []string{"(staticpasswords)"}, columns: map[string]field{"hash": fieldHash},
	}

	systems = []*system{
		latchkey, keycloak, auth0Hashes, auth0, supabase, supabaseIdentities, supabaseFactors, firebase, clerk, kratos,
		djangoDump, django, devise, aspnet, aspnetTokens, aspnetClaims, wordpress, wordpressMeta, drupal, spring,
		betterAuthAccounts, betterAuth, authelia, dex, directory,
	}
)

// recognise finds the system by the folded names in a file.
func recognise(names map[string]bool) *system {
	for _, candidate := range systems {
		for _, sign := range candidate.signs {
			if !slices.ContainsFunc(strings.Fields(sign), func(name string) bool { return !names[name] }) {
				return candidate
			}
		}
	}
	return anySystem
}
