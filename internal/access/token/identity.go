package token

import "github.com/latchkey/latchkey/storage"

// Identity is the claims about a user (OpenID Connect Core §5.1).
type Identity struct {
	Name              string `json:"name,omitzero"`
	GivenName         string `json:"given_name,omitzero"`
	FamilyName        string `json:"family_name,omitzero"`
	PreferredUsername string `json:"preferred_username,omitzero"`
	Picture           string `json:"picture,omitzero"`
	UpdatedAt         int64  `json:"updated_at,omitzero"`
	Email             string `json:"email,omitzero"`
	EmailVerified     *bool  `json:"email_verified,omitzero"`
	PhoneNumber       string `json:"phone_number,omitzero"`
	// These are empty lists, not absent, when released for a user who has none.
	Roles       []string `json:"roles,omitzero"`
	Permissions []string `json:"permissions,omitzero"`
}

// Release returns the claims that the scopes allow.
func Release(user *storage.User, permissions, scopes []string) Identity {
	var identity Identity
	for _, scope := range scopes {
		switch scope {
		case ScopeProfile:
			identity.Name, identity.GivenName, identity.FamilyName = user.Name, user.GivenName, user.FamilyName
			identity.PreferredUsername, identity.Picture = user.Username, user.Avatar
			identity.UpdatedAt = user.UpdatedAt.Unix()
		case ScopeEmail:
			identity.Email, identity.EmailVerified = user.Email, new(user.EmailVerified)
		case ScopePhone:
			identity.PhoneNumber = user.Phone
		case ScopeRoles:
			identity.Roles = append([]string{}, user.Roles...)
			identity.Permissions = append([]string{}, permissions...)
		}
	}
	return identity
}

const maxBriefName = 100 // bytes

// Brief leaves out the claims that are long and of no use to a resource
// server, so that an access token fits in a header. Userinfo has them all.
func (i Identity) Brief() Identity {
	i.GivenName, i.FamilyName, i.Picture, i.UpdatedAt = "", "", "", 0
	if len(i.Name) > maxBriefName {
		i.Name = ""
	}
	return i
}
