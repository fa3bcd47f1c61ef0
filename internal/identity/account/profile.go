package account

import (
	"net/url"
	"strings"

	"github.com/latchkey/latchkey/internal/platform/refusal"
	"github.com/latchkey/latchkey/storage"
)

// Profile holds the fields that users can set themselves. Only Email is required.
type Profile struct {
	Email      string `json:"email"`
	Username   string `json:"username,omitzero"`
	Name       string `json:"name,omitzero"`
	GivenName  string `json:"given_name,omitzero"`
	FamilyName string `json:"family_name,omitzero"`
	Phone      string `json:"phone,omitzero"`
	Avatar     string `json:"avatar,omitzero"`
}

// Apply normalizes the profile, copies it into user without saving, and returns any validation errors.
func (p Profile) Apply(user *storage.User) refusal.Fields {
	if email := NormalizeEmail(p.Email); email != user.Email { // Otherwise keep the stored key: see ByEmail.
		user.Email, user.EmailKey = email, EmailKey(email)
	}
	user.Username = normalize(p.Username)
	user.Name, user.GivenName, user.FamilyName = normalize(p.Name), normalize(p.GivenName), normalize(p.FamilyName)
	user.Phone, user.Avatar = normalize(p.Phone), strings.TrimSpace(p.Avatar)

	var problems refusal.Fields
	problems.Add("name", textProblem("Name", user.Name, maxName))
	problems.Add("given_name", textProblem("First name", user.GivenName, maxName/2-1))
	problems.Add("family_name", textProblem("Last name", user.FamilyName, maxName/2))
	problems.Add("username", usernameProblem(user.Username))
	problems.Add("email", EmailProblem(user.Email))
	problems.Add("phone", textProblem("Phone", user.Phone, maxPhone))
	problems.Add("avatar", avatarProblem(user.Avatar))

	if user.Name == "" {
		user.Name = strings.TrimSpace(user.GivenName + " " + user.FamilyName)
	}
	user.UsernameKey = Key(user.Username)
	user.SearchKey = searchKey(user)
	return problems
}

// searchKey truncates its result, because normalization can make text too long for an index entry.
func searchKey(user *storage.User) string {
	const maxBytes = 1500
	key := user.EmailKey + "\n" + user.UsernameKey + "\n" + Key(user.Name)
	if literal := Key(user.Email); literal != user.EmailKey {
		key += "\n" + literal
	}
	if user.ExternalID != "" {
		key += "\n" + Key(user.ExternalID)
	}
	return strings.ToValidUTF8(key[:min(len(key), maxBytes)], "")
}

func profileOf(user *storage.User) Profile {
	return Profile{
		Email: user.Email, Username: user.Username, Name: user.Name, GivenName: user.GivenName,
		FamilyName: user.FamilyName, Phone: user.Phone, Avatar: user.Avatar,
	}
}

// avatarProblem rejects javascript: and data: URLs, because apps put the avatar into their pages.
func avatarProblem(avatar string) string {
	if problem := textProblem("Avatar", avatar, maxAvatar); problem != "" || avatar == "" {
		return problem
	}
	location, err := url.Parse(avatar)
	if err != nil || location.Scheme != "https" && location.Scheme != "http" && location.Scheme != "" {
		return "Avatar must be an http or https URL, or a path"
	}
	return ""
}

// ClearInvalid clears the invalid fields of a profile from an upstream. It leaves Email as it is.
func (p Profile) ClearInvalid() Profile {
	problems := p.Apply(new(storage.User))
	for name, field := range map[string]*string{
		"name": &p.Name, "given_name": &p.GivenName, "family_name": &p.FamilyName, "username": &p.Username,
		"phone": &p.Phone, "avatar": &p.Avatar,
	} {
		if problems.Has(name) {
			*field = ""
		}
	}
	return p
}
