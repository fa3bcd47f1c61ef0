package connector

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"strings"

	"github.com/go-json-experiment/json"

	"github.com/latchkey/latchkey/internal/platform/fetch"
)

const (
	githubPageSize = 100
	maxGitHubPages = 10
)

func (s *Settings) githubEndpoints() *endpoints {
	api, oauth := s.address()+"/api/v3", s.address()+"/login/oauth"
	if s.IsPublicService() || strings.HasSuffix(s.address(), ".ghe.com") { // the latter is GitHub's cloud too
		api = strings.Replace(s.address(), "://", "://api.", 1)
	}
	return &endpoints{
		Issuer: oauth, AuthURL: oauth + "/authorize", TokenURL: oauth + "/access_token", UserinfoURL: api + "/user",
	}
}

// githubPerson takes the numeric id: a login can be renamed, and then taken by someone else.
func (p *Provider) githubPerson(ctx context.Context, at *endpoints, accessToken string) (person Person, err error) {
	user, err := p.userinfo(ctx, at, accessToken)
	if err != nil {
		return person, err
	}
	if user.has("suspended_at") { // only an Enterprise Server says so
		return person, ErrRefused
	}
	person = Person{
		Subject: user.text("id"), Username: user.text("login"), Name: user.text("name"),
		Picture: user.text("avatar_url"),
	}
	emails, err := p.githubList(ctx, at.UserinfoURL+"/emails", accessToken)
	for _, email := range emails {
		// An Enterprise Server verifies no address, whatever it says.
		if email.isTrue("primary") && (email.isTrue("verified") || !p.IsPublicService()) {
			person.Email, person.EmailVerified = email.text("email"), p.IsPublicService()
		}
	}
	if person.EmailVerified || p.TrustEmail {
		person.Domain = DomainOf(person.Email)
	}
	if err != nil || len(p.MapRoles) == 0 {
		return person, err
	}
	person.Groups, err = p.githubGroups(ctx, at, accessToken)
	return person, err
}

// githubGroups names each organisation as ORG, and each team as ORG/TEAM.
func (p *Provider) githubGroups(ctx context.Context, at *endpoints, accessToken string) (groups []string, err error) {
	organisations, err := p.githubList(ctx, at.UserinfoURL+"/orgs", accessToken)
	if err != nil {
		return nil, err
	}
	for _, organisation := range organisations {
		groups = append(groups, organisation.text("login"))
	}
	teams, err := p.githubList(ctx, at.UserinfoURL+"/teams", accessToken)
	for _, team := range teams {
		groups = append(groups, team.text("organization.login")+"/"+team.text("slug"))
	}
	return groups, err
}

// githubList counts the pages itself, so that the token is sent to no URL from an answer.
func (p *Provider) githubList(ctx context.Context, location, accessToken string) (all []claims, err error) {
	path := location[strings.LastIndex(location, "/user/"):]
	for page := 1; page <= maxGitHubPages; page++ {
		var items []claims
		body, header, err := fetch.Get(ctx, p.client,
			fmt.Sprintf("%s?per_page=%d&page=%d", location, githubPageSize, page), accessToken)
		switch {
		case errors.Is(err, fetch.StatusError(http.StatusUnauthorized)):
			return nil, ErrRefused
		case err != nil:
			return nil, faultOf(Userinfo, fmt.Errorf("%s: %w", path, err))
		case json.Unmarshal(body, &items) != nil:
			return nil, faultf(Userinfo, "%s is not a list", path)
		}
		if all = append(all, items...); !strings.Contains(header.Get("Link"), `rel="next"`) {
			return all, nil
		}
	}
	return nil, faultf(Userinfo, "%s has more than %d entries", path, githubPageSize*maxGitHubPages)
}
