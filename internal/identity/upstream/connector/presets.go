package connector

import (
	"strings"
	"time"

	"golang.org/x/oauth2"
)

// preset is what is known of a provider beforehand.
type preset struct {
	name, address string
	scopes        string
	// parameters go with every request, and afresh with one that wants the user to sign in again.
	parameters, afresh map[string]string
	authStyle          oauth2.AuthStyle
	// idTokenOnly says that userinfo is not to be asked.
	idTokenOnly bool
	noPKCE      bool
	// recheckPause is how often the provider lets a sign-in be checked.
	recheckPause time.Duration
	// amend corrects what the standard claims have said of a person.
	amend func(*Settings, *Person, claims) error
}

// signInAgain also gets auth_time into the ID token (OpenID Connect Core §3.1.2.1).
var signInAgain = map[string]string{"prompt": "login", "max_age": "0"}

var presets = map[string]preset{
	TypeOIDC: {scopes: "openid email profile", afresh: signInAgain},
	TypeGoogle: {
		name: "Google", address: "https://accounts.google.com", scopes: "openid email profile",
		// Without a consent each time, only the very first sign-in gets a refresh token.
		parameters: map[string]string{"access_type": "offline", "prompt": "consent"},
		afresh:     map[string]string{"prompt": "select_account"},
		authStyle:  oauth2.AuthStyleInParams, idTokenOnly: true, amend: amendGoogle,
	},
	TypeMicrosoft: {
		name: "Microsoft", address: "https://login.microsoftonline.com", scopes: "openid email profile offline_access",
		afresh:    map[string]string{"prompt": "login"},
		authStyle: oauth2.AuthStyleInParams, idTokenOnly: true, amend: amendMicrosoft,
	},
	TypeGitHub: {
		name: "GitHub", address: "https://github.com", scopes: "user:email",
		afresh: map[string]string{"prompt": "select_account"}, authStyle: oauth2.AuthStyleInParams,
	},
	TypeGitLab: {
		name: "GitLab", address: "https://gitlab.com", scopes: "openid email profile",
		afresh: map[string]string{"prompt": "login"}, authStyle: oauth2.AuthStyleInParams,
	},
	TypeApple: {
		name: "Apple", address: "https://appleid.apple.com", scopes: "name email",
		parameters: map[string]string{"response_mode": "form_post"},
		authStyle:  oauth2.AuthStyleInParams, idTokenOnly: true, noPKCE: true, recheckPause: 24 * time.Hour,
	},
}

// amendGoogle knows that anyone can make a Google account with an address that they
// held once. Google answers only for Gmail, and for the domains that it hosts.
func amendGoogle(_ *Settings, person *Person, c claims) error {
	person.Domain = c.text("hd")
	if strings.EqualFold(DomainOf(person.Email), "gmail.com") {
		person.Domain = "gmail.com"
	}
	person.EmailVerified = person.EmailVerified && person.Domain != ""
	return nil
}
