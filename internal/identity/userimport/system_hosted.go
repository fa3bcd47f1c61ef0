package userimport

import (
	"cmp"
	"strconv"
	"strings"

	"github.com/latchkey/latchkey/internal/identity/password"
	"github.com/latchkey/latchkey/internal/identity/userimport/document"
)

var auth0 = &system{
	name:           "Auth0",
	signatures:     []string{"userid loginscount", "userid nickname picture", "userid identities", "(auth0)"},
	ignoredColumns: "multifactorlastmodified", read: readAuth0,
	warning: "Auth0's export holds no passwords: ask its support for the hashes, and name that file too.",
}

func readAuth0(entry *document.Value, r *record) {
	if provider, subject, ok := strings.Cut(entry.Get("userid").Text, "|"); ok {
		r.addKeyed(fieldIdentity, provider, subject)
	}
	if !entry.Take("multifactor").Parsed().Empty() {
		r.add(fieldFactorOn, "true")
	}
	if len(entry.Take("blockedfor").Parsed().Members) > 0 {
		r.note("blocks of one address after wrong passwords")
	}
}

// auth0Hashes is the file that Auth0's support sends. If it is imported alone, its rows are the users.
var auth0Hashes = &system{
	name:       "Auth0 password hashes",
	signatures: []string{"passwordhash connection tenant", "passwordhash passwordsetdate"},
	read: func(entry *document.Value, r *record) {
		if id := cmp.Or(entry.Take("altid").Text, unwrap(entry.Take("id")).Text); id != "" {
			r.add(fieldID, "auth0|"+strings.TrimPrefix(id, "auth0|"))
		}
	},
	warning: "Auth0's hashes do not say who is blocked or has a second factor: name its user export too.",
}

var supabase = &system{
	name:       "Supabase",
	signatures: []string{"rawusermetadata", "rawappmetadata", "instanceid aud", "aud emailconfirmedat"},
	// Supabase's role is a database role, and confirmed_at may refer to the phone number.
	columns:        map[string]field{"role": fieldIgnored, "confirmedat": fieldIgnored},
	ignoredColumns: "emailchangeconfirmstatus",
	ignoredAttributes: "rawappmetadataprovider rawappmetadataproviders rawusermetadatasub rawusermetadataiss " +
		"rawusermetadataemail rawusermetadataemailverified rawusermetadataphoneverified rawusermetadataproviderid",
	read: readSupabase,
	warning: "Name the exports of auth.mfa_factors and auth.identities too. auth.users does not say who has a second " +
		"factor, and has social identities only where users could change them.",
}

func readSupabase(entry *document.Value, r *record) {
	if anonymous, _ := readFlag(entry.Take("isanonymous").Text); anonymous && entry.Get("email").Empty() {
		r.excludedAs = "anonymous users"
	}
	// With several providers, the metadata does not say which provider the subject belongs to.
	if providers := entry.Get("rawappmetadata").Parsed().Get("providers").Items(); len(providers) == 1 {
		if subject := entry.Get("rawusermetadata").Parsed().Get("providerid", "sub").Text; subject != "" {
			r.facts = append(r.facts, fact{meaning{fieldIdentity, providers[0].Text, lastResort}, subject})
		}
	}
}

var supabaseIdentities = &system{
	name: "Supabase identities", signatures: []string{"identitydata userid"}, detailsOnly: true,
	read: func(entry *document.Value, r *record) {
		r.detailOf(entry.Get("userid").Text)
		r.addKeyed(fieldIdentity, entry.Get("provider").Text, entry.Get("providerid", "id").Text)
		*entry = document.Value{}
	},
}

var supabaseFactors = &system{
	name: "Supabase second factors", signatures: []string{"factortype userid"}, detailsOnly: true,
	read: func(entry *document.Value, r *record) {
		if r.detailOf(entry.Get("userid").Text); entry.Get("status").Text != "unverified" {
			if r.add(fieldFactorOn, "true"); entry.Get("factortype").Text == "totp" {
				r.add(fieldTOTP, entry.Get("secret").Text)
			}
		}
		*entry = document.Value{}
	},
}

var firebase = &system{
	name: "Firebase", signatures: []string{"localid"}, ignoredColumns: "validsince",
	columns: map[string]field{"mfainfo": fieldFactorOn},
	read: func(entry *document.Value, r *record) {
		signInMethods := []string{
			"email", "phonenumber", "provideruserinfo", "googleid", "facebookid", "twitterid", "githubid",
		}
		switch hash, salt := entry.Take("passwordhash").Text, entry.Take("salt").Text; {
		case hash == "UkVEQUNURUQ=":
			r.fail(fieldHash, "is redacted: export with the permission firebaseauth.configs.getHashConfig")
		case hash != "":
			r.add(fieldHash, password.Firebase(salt, hash))
		case entry.Get(signInMethods...).Empty():
			r.excludedAs = "anonymous users"
		}
	},
}

// clerk marks one of a user's email addresses as primary, and lists the verified ones separately.
var clerk = &system{
	name: "Clerk", signatures: []string{"primaryemailaddressid", "primaryemailaddress verifiedemailaddresses"},
	ignoredColumns: "passwordenabled deleteselfenabled backupcodeenabled createorganizationenabled " +
		"lockoutexpiresinseconds",
	columns: map[string]field{"primaryphonenumber": fieldPhone},
	read: func(entry *document.Value, r *record) {
		primary := entry.Take("primaryemailaddressid").Text
		for _, address := range entry.Take("emailaddresses").Items() {
			if address.Get("id").Text == primary {
				r.add(fieldEmail, address.Get("emailaddress").Text)
				r.add(fieldVerified, strconv.FormatBool(address.Get("verification").Get("status").Text == "verified"))
			}
		}
		for address := range splitNames(entry.Take("verifiedemailaddresses").Text) {
			r.addKeyed(fieldVerified, address, "true")
		}
	},
}

var kratos = &system{
	name: "Ory Kratos", signatures: []string{"schemaid traits"},
	read: func(entry *document.Value, r *record) {
		for _, address := range entry.Take("verifiableaddresses").Items() {
			r.addKeyed(fieldVerified, address.Get("value").Text, address.Get("verified").Text)
		}
	},
}
