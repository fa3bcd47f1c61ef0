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
	api, oauth := s.baseURL()+"/api/v3", s.baseURL()+"/login/oauth"
	if s.IsPublicService() || strings.HasSuffix(s.baseURL(), ".ghe.com") { // ghe.com is GitHub's cloud too.
		api = strings.Replace(s.baseURL(), "://", "://api.", 1)
	}
	return &endpoints{
		Issuer: oauth, AuthURL: oauth + "/authorize", TokenURL: oauth + "/access_token", UserinfoURL: api + "/user",
	}
}

// githubUser uses the numeric ID as the subject, because a login can be renamed and then taken by someone else.
func (p *oauthConnector) githubUser(
	ctx context.Context, ep *endpoints, accessToken string,
) (external ExternalUser, err error) {
	user, err := p.userinfo(ctx, ep, accessToken)
	if err != nil {
		return external, err
	}
	if user.has("suspended_at") { // Only an Enterprise Server sends this field.
		return external, ErrRejected
	}
	external = ExternalUser{
		Subject: user.text("id"), Username: user.text("login"), Name: user.text("name"),
		Picture: user.text("avatar_url"),
	}
	emails, err := p.githubList(ctx, ep.UserinfoURL+"/emails", accessToken)
	for _, email := range emails {
		// An Enterprise Server does not verify email addresses, whatever its verified field says.
		if email.isTrue("primary") && (email.isTrue("verified") || !p.IsPublicService()) {
			external.Email, external.EmailVerified = email.text("email"), p.IsPublicService()
		}
	}
	if external.EmailVerified || p.TrustEmail {
		external.Domain = DomainOf(external.Email)
	}
	if err != nil || len(p.MapRoles) == 0 {
		return external, err
	}
	external.Groups, err = p.githubGroups(ctx, ep, accessToken)
	return external, err
}

// githubGroups names each organisation as ORG, and each team as ORG/TEAM.
func (p *oauthConnector) githubGroups(
	ctx context.Context, ep *endpoints, accessToken string,
) (groups []string, err error) {
	organisations, err := p.githubList(ctx, ep.UserinfoURL+"/orgs", accessToken)
	if err != nil {
		return nil, err
	}
	for _, organisation := range organisations {
		groups = append(groups, organisation.text("login"))
	}
	teams, err := p.githubList(ctx, ep.UserinfoURL+"/teams", accessToken)
	for _, team := range teams {
		groups = append(groups, team.text("organization.login")+"/"+team.text("slug"))
	}
	return groups, err
}

// githubList builds each page's URL itself, so that the access token is never sent to a URL from a response.
func (p *oauthConnector) githubList(ctx context.Context, location, accessToken string) (all []claims, err error) {
	path := location[strings.LastIndex(location, "/user/"):]
	for page := 1; page <= maxGitHubPages; page++ {
		var items []claims
		body, header, err := fetch.Get(ctx, p.client,
			fmt.Sprintf("%s?per_page=%d&page=%d", location, githubPageSize, page), accessToken)
		switch {
		case errors.Is(err, fetch.StatusError(http.StatusUnauthorized)):
			return nil, ErrRejected
		case err != nil:
			return nil, requestFault(Userinfo, fmt.Errorf("%s: %w", path, err))
		case json.Unmarshal(body, &items) != nil:
			return nil, faultf(Userinfo, "%s is not a list", path)
		}
		if all = append(all, items...); !strings.Contains(header.Get("Link"), `rel="next"`) {
			return all, nil
		}
	}
	return nil, faultf(Userinfo, "%s has more than %d entries", path, githubPageSize*maxGitHubPages)
}
