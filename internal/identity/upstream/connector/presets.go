package connector

import (
	"strings"
	"time"

	"golang.org/x/oauth2"
)

// preset holds the defaults and quirks of one type of provider.
type preset struct {
	name, baseURL string
	scopes        string
	// parameters are added to every authorization request, and forceLogin to those with Request.ForceLogin.
	parameters, forceLogin map[string]string
	authStyle              oauth2.AuthStyle
	// idTokenOnly means that the userinfo endpoint is never called.
	idTokenOnly bool
	noPKCE      bool
	// minRefreshInterval is the shortest time that the provider allows between two refreshes.
	minRefreshInterval time.Duration
	// adjust corrects the user that was read from the standard claims.
	adjust func(*Settings, *ExternalUser, claims) error
}

// forceLoginParams includes max_age, which makes the provider send auth_time (OpenID Connect Core §3.1.2.1).
var forceLoginParams = map[string]string{"prompt": "login", "max_age": "0"}

var presets = map[string]preset{
	TypeOIDC: {scopes: "openid email profile", forceLogin: forceLoginParams},
	TypeGoogle: {
		name: "Google", baseURL: "https://accounts.google.com", scopes: "openid email profile",
		// Without prompt=consent, Google issues a refresh token only at a user's very first sign-in.
		parameters: map[string]string{"access_type": "offline", "prompt": "consent"},
		forceLogin: map[string]string{"prompt": "select_account"},
		authStyle:  oauth2.AuthStyleInParams, idTokenOnly: true, adjust: adjustGoogle,
	},
	TypeMicrosoft: {
		name: "Microsoft", baseURL: "https://login.microsoftonline.com", scopes: "openid email profile offline_access",
		forceLogin: map[string]string{"prompt": "login"},
		authStyle:  oauth2.AuthStyleInParams, idTokenOnly: true, adjust: adjustMicrosoft,
	},
	TypeGitHub: {
		name: "GitHub", baseURL: "https://github.com", scopes: "user:email",
		forceLogin: map[string]string{"prompt": "select_account"}, authStyle: oauth2.AuthStyleInParams,
	},
	TypeGitLab: {
		name: "GitLab", baseURL: "https://gitlab.com", scopes: "openid email profile",
		forceLogin: map[string]string{"prompt": "login"}, authStyle: oauth2.AuthStyleInParams,
	},
	TypeApple: {
		name: "Apple", baseURL: "https://appleid.apple.com", scopes: "name email",
		parameters: map[string]string{"response_mode": "form_post"},
		authStyle:  oauth2.AuthStyleInParams, idTokenOnly: true, noPKCE: true, minRefreshInterval: 24 * time.Hour,
	},
}

// adjustGoogle treats an email address as verified only at Gmail and at the domains that Google hosts. A Google account
// can keep any other email address after its user has lost the mailbox.
func adjustGoogle(_ *Settings, external *ExternalUser, c claims) error {
	external.Domain = c.text("hd")
	if strings.EqualFold(DomainOf(external.Email), "gmail.com") {
		external.Domain = "gmail.com"
	}
	external.EmailVerified = external.EmailVerified && external.Domain != ""
	return nil
}
