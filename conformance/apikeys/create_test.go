package apikeys_test

import (
	"net/http"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/latchkey/latchkey/conformance/expect"
	"github.com/latchkey/latchkey/conformance/fixture"
	"github.com/latchkey/latchkey/conformance/harness"
)

const day = 24 * time.Hour

var keyPattern = regexp.MustCompile(`lk_[a-z2-7]{52}[0-9a-f]{8}`)

func TestMakingKeys(t *testing.T) {
	harness.Each(t, func(t *testing.T, site *harness.Site) {
		newStage(t, site).run(t, map[string]func(stage, *testing.T){
			"by command": stage.byCommand, "by the JSON APIs": stage.byAPI, "on the pages": stage.onPages,
			"who may": stage.whoMay, "bad input": stage.badInput, "the limit": stage.limit,
			"last use and expiry": stage.lastUseAndExpiry,
		})
	})
}

// wantKeptSecret looks for the part of each key that its hint does not show. The harness searches the log.
func (s stage) wantKeptSecret(t *testing.T, keys ...string) {
	t.Helper()
	stored := s.site.Dump(t)
	for _, key := range keys {
		expect.Omits(t, stored, key[9:])
	}
}

func (s stage) byCommand(t *testing.T) {
	user, org := s.NewPerson(t), s.newOrg(t)
	own := harness.Printed[apiKey](t, s.site.Run(t, "apikey", "create", "--user", user.Email, "--api", "orders",
		"--scope", "read", "--name", "Backup", "--expires", "7d", "--json"))
	expect.Equal(t, "the key", []any{own.UserID, own.Name, own.Scopes, own.ExpiresAt.Sub(own.CreatedAt)},
		[]any{user.User.ID, "Backup", []string{"read"}, 7 * day})
	shared := keyPattern.FindString(s.site.Run(t, "apikey", "create", "--org", org.Slug, "--api", "orders").Stdout)
	expect.Equal(t, "the organisation", s.verify(t, shared).OrgID, org.ID)

	listed := s.site.Run(t, "apikey", "list", "--user", user.Email).Stdout
	expect.Mentions(t, listed, own.ID)
	expect.Omits(t, listed, own.Key)
	expect.Omits(t, listed, org.ID)
	held := s.wantWorking(t, own.Key)
	s.site.Exec(t, harness.Command{Args: []string{"apikey", "revoke", own.Key}}).WantFailure(t, "nothing was revoked")
	create := []string{"apikey", "create", "--org", org.Slug, "--api"}
	s.site.Exec(t, harness.Command{Args: append(create, "orders", "--expires", "30")}).WantFailure(t, "as in 30d")
	s.site.Exec(t, harness.Command{Args: append(create, "other")}).WantFailure(t, "--api-keys")
	s.site.Run(t, "apikey", "revoke", own.ID)
	s.wantEnded(t, held)
	s.site.Exec(t, harness.Command{Args: []string{"apikey", "revoke", own.ID}}).WantFailure(t, "no such API key")
	expect.SameSet(t, "the audit events", s.site.SQL(t, "SELECT action FROM audit_events WHERE detail = $1", own.ID),
		"api_key.created", "api_key.revoked")
}

func (s stage) byAPI(t *testing.T) {
	org := s.newOrg(t)
	user := s.setMember(t, org, s.NewPerson(t), "admin")
	var texts []string
	for _, c := range []struct {
		by     harness.Person
		path   string
		userID int64
		orgID  string
	}{
		{user, ownKeys, user.User.ID, ""}, {user, org.keys(), user.User.ID, org.ID},
		{s.admin, user.AdminPath() + "/api-keys", user.User.ID, ""},
		{s.admin, org.adminPath() + "/api-keys", 0, org.ID},
	} {
		key := s.newKey(t, c.by, c.path, "write", "read")
		expect.Equal(t, c.path,
			[]any{key.Key, key.Hint, key.API, key.Scopes, key.UserID, key.OrgID, key.ExpiresAt.Sub(key.CreatedAt)},
			[]any{keyPattern.FindString(key.Key), key.Key[:9], "orders", []string{"read", "write"}, c.userID, c.orgID,
				90 * day})
		listed := key
		listed.Key = ""
		expect.Equal(t, "the list", list(t, c.by, c.path), []apiKey{listed})
		held := s.wantWorking(t, key.Key)
		c.by.Must(t, "DELETE "+c.path+"/"+key.ID, nil)
		s.wantEnded(t, held)
		c.by.Call(t, "DELETE "+c.path+"/"+key.ID, nil).Want(t, http.StatusNotFound)
		texts = append(texts, key.Key)
	}
	s.wantKeptSecret(t, append(texts, s.newKey(t, user, ownKeys).Key)...)
}

func (s stage) onPages(t *testing.T) {
	org := s.newOrg(t)
	user := s.setMember(t, org, s.NewPerson(t), "owner")
	visitor := s.SignedInVisitor(t, user.Account)
	for page, route := range map[string]string{
		"/account/api-keys": ownKeys, "/orgs/" + org.Slug + "/api-keys": org.keys(),
	} {
		form := visitor.Open(t, page).Follow(t, "New key for orders")
		expect.Equal(t, "a key for a wrong password", keyPattern.Match(form.Submit(t, "password", "wrong").Body), false)
		request := visitor.Open(t, page+"/new?api=orders").Form(t, "name", "<b>CI</b>", "password", user.Password)
		request.Form["scopes"], request.Form["expires_in"] = []string{"read", "write"}, []string{"7"}
		text := keyPattern.FindString(visitor.Send(t, request).Words(t))
		visitor.Send(t, request) // A double click makes no second key.
		held, listed := s.wantWorking(t, text), list(t, user, route)
		expect.Equal(t, page, []any{len(listed), listed[0].Scopes, listed[0].ExpiresAt.Sub(listed[0].CreatedAt)},
			[]any{1, []string{"read", "write"}, 7 * day})
		s.wantKeptSecret(t, text)

		shown := visitor.Open(t, page).WantPage(t, page)
		expect.Mentions(t, shown.Words(t), "<b>CI</b>")
		expect.Omits(t, string(shown.Body), text)
		for _, post := range shown.Posts(t) {
			if strings.HasSuffix(post.Path, "/revoke") {
				expect.Mentions(t, visitor.Send(t, post).Words(t), "The key was revoked")
			}
		}
		s.wantEnded(t, held)
	}
	s.setMember(t, org, user, "member")
	visitor.Open(t, "/orgs/"+org.Slug+"/api-keys/new?api=orders").Want(t, http.StatusNotFound)
}

func (s stage) whoMay(t *testing.T) {
	org, other := s.newOrg(t), s.newOrg(t)
	owner, member := s.setMember(t, org, s.NewPerson(t), "owner"), s.setMember(t, org, s.NewPerson(t), "member")
	s.setMember(t, other, member, "owner")
	own, shared := s.newKey(t, owner, ownKeys), s.newKey(t, owner, org.keys())

	s.Do(t, s.keyRequest(member, org.keys())).Want(t, http.StatusNotFound)
	for _, route := range []string{
		"GET " + org.keys(), "DELETE " + org.keys() + "/" + shared.ID, "DELETE " + other.keys() + "/" + shared.ID,
		"DELETE " + ownKeys + "/" + own.ID,
	} {
		member.Call(t, route, nil).Want(t, http.StatusNotFound)
	}
	owner.Call(t, "DELETE "+ownKeys+"/"+shared.ID, nil).Want(t, http.StatusNotFound)
	s.Do(t, s.keyRequest(owner, ownKeys).WithField(t, "password", "wrong")).Want(t, http.StatusUnauthorized)
	s.Do(t, s.keyRequest(owner, member.AdminPath()+"/api-keys")).Want(t, http.StatusForbidden)
	helpdesk := fixture.NewUserWith(t, s.Server, s.admin, "user:read", "user:manage")
	for _, path := range []string{s.admin.AdminPath(), org.adminPath()} {
		s.Do(t, s.keyRequest(helpdesk, path+"/api-keys")).Want(t, http.StatusForbidden)
	}
	s.wantWorking(t, own.Key)
	s.wantWorking(t, shared.Key)
}

func (s stage) badInput(t *testing.T) {
	user := s.NewPerson(t)
	s.site.CreateClient(t, "keyless", "--type api --audience https://keyless.test")
	for field, values := range map[string][]any{
		"api":        {"unknown", "keyless", strings.Repeat("a", 5000)},
		"name":       {strings.Repeat("é", 101), "two\nlines"},
		"scopes":     {[]string{"read", "delete"}, []string{"openid"}, []string{"read write"}},
		"expires_in": {0, -1, 3650*24*3600 + 1, 1 << 62},
	} {
		for _, value := range values {
			refused := expect.Invalid(t, s.Do(t, s.keyRequest(user, ownKeys).WithField(t, field, value)))
			expect.Equal(t, "the problem names "+field, refused.Fields[field] != "", true)
		}
	}
	expect.Equal(t, "keys", len(list(t, user, ownKeys)), 0)
}

func (s stage) limit(t *testing.T) {
	org := s.newOrg(t)
	user := s.setMember(t, org, s.NewPerson(t), "admin")
	path := org.adminPath() + "/api-keys"
	first := s.newKey(t, s.admin, path)
	s.site.SQL(t, `WITH RECURSIVE numbers (i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM numbers WHERE i < 98)
		INSERT INTO api_keys SELECT id || i, hash || i, hint, user_id, org_id, client_id, name, scopes, upstream_id,
			upstream_org_id, second_factor, created_at, expires_at, last_used_at
		FROM api_keys, numbers WHERE id = $1`, first.ID)
	s.newKey(t, user, org.keys())
	s.Do(t, s.keyRequest(user, org.keys())).Want(t, http.StatusConflict)
	s.Do(t, s.keyRequest(s.admin, path)).Want(t, http.StatusConflict)
	s.newKey(t, user, ownKeys)
	s.site.SQL(t, "UPDATE api_keys SET expires_at = 1 WHERE id = $1", first.ID)
	s.newKey(t, user, org.keys())
}

func (s stage) lastUseAndExpiry(t *testing.T) {
	user := s.NewPerson(t)
	key := harness.Data[apiKey](t, s.Do(t, s.keyRequest(user, ownKeys).WithField(t, "expires_in", 200)),
		http.StatusCreated)
	expect.Equal(t, "the last use", key.LastUsedAt, nil)
	held := s.wantWorking(t, key.Key)
	expect.Equal(t, "the token's expiry", harness.ParseJWT(t, held.token).ExpiresAt, key.ExpiresAt.Unix())
	harness.Eventually(t, "the use is recorded", func() bool { return list(t, user, ownKeys)[0].LastUsedAt != nil })
	const lastUse = "SELECT last_used_at FROM api_keys WHERE id = $1"
	recorded := s.site.SQL(t, lastUse, key.ID)
	s.wantWorking(t, key.Key)
	expect.Equal(t, "the last use after another use", s.site.SQL(t, lastUse, key.ID), recorded)

	s.site.SQL(t, "UPDATE api_keys SET expires_at = created_at WHERE id = $1", key.ID)
	s.wantRefused(t, held)
	expect.Equal(t, "keys", len(list(t, user, ownKeys)), 0)
}
