package userimport

import (
	"strings"

	"github.com/latchkey/latchkey/internal/identity/password"
	"github.com/latchkey/latchkey/internal/identity/userimport/document"
)

var aspnet = &system{
	name: "ASP.NET Identity", signs: []string{"securitystamp", "normalizedemail lockoutend"},
	harmless: "lockoutenabled", columns: map[string]field{"lockoutenddateutc": fieldClosedUntil},
}

var aspnetTokens = &system{
	name: "ASP.NET Identity tokens", signs: []string{"userid loginprovider name value"}, companion: true,
	read: func(entry *document.Value, r *record) {
		if r.detailOf(entry.Get("userid").Text); entry.Get("name").Text == "AuthenticatorKey" {
			r.add(fieldTOTP, entry.Get("value").Text)
		} else {
			r.note("recovery codes and other providers' tokens")
		}
		*entry = document.Value{}
	},
}

var aspnetClaims = &system{
	name: "ASP.NET Identity claims", signs: []string{"userid claimtype claimvalue"}, companion: true,
	read: func(entry *document.Value, r *record) {
		r.detailOf(entry.Get("userid").Text)
		name := entry.Get("claimtype").Text
		claim := document.Named(name[strings.LastIndexByte(name, '/')+1:], entry.Get("claimvalue").Text)
		entry.Members = []document.Member{
			{Name: "attributes", Value: document.Value{Shape: document.Object, Members: []document.Member{claim}}},
		}
	},
}

var wordpress = &system{
	name: "WordPress", signs: []string{"userlogin useremail"},
	read: func(entry *document.Value, r *record) {
		if set, isFlag := readFlag(entry.Take("userstatus").Text); set || !isFlag {
			r.add(fieldDisabled, "true")
		}
	},
}

var drupal = &system{
	name: "Drupal", signs: []string{"uid mail pass login"},
	columns: map[string]field{"name": fieldUsername, "pass": fieldHash, "login": fieldLastLogin,
		"status": fieldEnabled},
	read: func(entry *document.Value, r *record) {
		if entry.Get("uid").Text == "0" {
			r.leftOut = "anonymous users"
		}
	},
}

// heldCapability finds the roles in PHP's a:1:{s:6:"editor";b:1;}.
var heldCapability = pattern(`s:\d+:"([^"]+)";b:1`)

var wordpressMeta = &system{
	name: "WordPress user meta", signs: []string{"userid metakey metavalue"}, companion: true,
	read: func(entry *document.Value, r *record) {
		r.detailOf(entry.Get("userid").Text)
		key, value := entry.Get("metakey").Text, entry.Get("metavalue").Text
		*entry = document.Value{}
		switch {
		case strings.HasSuffix(key, "_capabilities"):
			for _, match := range heldCapability().FindAllStringSubmatch(value, -1) {
				r.add(fieldGroups, match[1])
			}
		case key == "_two_factor_totp_key":
			r.add(fieldTOTP, value)
		case key == "_two_factor_enabled_providers":
			r.add(fieldFactorOn, map[bool]string{true: "true", false: "false"}[strings.Contains(value, "Two_Factor")])
		case key == "first_name" || key == "last_name":
			entry.Members = []document.Member{document.Named(key, value)}
		default: // any plugin's, so it means only what the operator says
			entry.Members = []document.Member{document.Named("meta."+key, value)}
		}
	},
}

var betterAuth = &system{
	name: "better-auth", signs: []string{"emailverified image createdat updatedat name"},
	advice: "better-auth keeps passwords in its account table: name that file too.",
}

var betterAuthHash = pattern(`^[0-9a-f]{32}:[0-9a-f]{128}$`)

var betterAuthAccounts = &system{
	name: "better-auth accounts", signs: []string{"accountid providerid userid"}, companion: true,
	read: func(entry *document.Value, r *record) {
		r.detailOf(entry.Get("userid").Text)
		r.addKeyed(fieldIdentity, entry.Get("providerid").Text, entry.Get("accountid").Text)
		hash := entry.Get("password").Text
		if betterAuthHash().MatchString(hash) {
			hash = password.BetterAuthLabel + hash
		}
		r.add(fieldHash, hash)
		*entry = document.Value{}
	},
}
