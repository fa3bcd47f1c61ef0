package sessions_test

import (
	"flag"
	"net/http"
	"testing"

	"pgregory.net/rapid"

	"github.com/latchkey/latchkey/conformance/expect"
	"github.com/latchkey/latchkey/conformance/fixture"
	"github.com/latchkey/latchkey/conformance/harness"
)

// A fixed seed keeps CI repeatable. The command line overrides these defaults:
//
//	go test ./conformance/sessions -run Model -rapid.seed=0 -rapid.checks=500
func init() {
	for name, value := range map[string]string{
		"rapid.seed": "1", "rapid.checks": "12", "rapid.steps": "25", "rapid.nofailfile": "true",
	} {
		if err := flag.Set(name, value); err != nil {
			panic(err)
		}
	}
}

// modelSession is what the server should know about a session.
type modelSession struct {
	door    refreshAPI
	client  *harness.Client // This is nil for a first-party session.
	ended   bool
	refresh []string // The oldest token is first, and the current one is last.
	access  []string
	revoked map[string]bool
}

func (s *modelSession) accepts(access string) bool { return !s.ended && !s.revoked[access] }

// model runs random operations against two replicas, and predicts each response.
type model struct {
	servers  []*harness.Server
	app      harness.Client
	account  harness.Account
	grace    bool
	sessions []*modelSession
}

func (m *model) server(t *rapid.T) *harness.Server {
	return m.servers[rapid.IntRange(0, len(m.servers)-1).Draw(t, "replica")]
}

// session picks a session. It favours the newest, because most older ones have ended.
func (m *model) session(t *rapid.T) *modelSession {
	return m.sessions[len(m.sessions)-1-rapid.IntRange(0, min(2, len(m.sessions)-1)).Draw(t, "session age")]
}

func pick(t *rapid.T, label string, tokens []string) string {
	return tokens[rapid.IntRange(0, len(tokens)-1).Draw(t, label)]
}

func (m *model) login(t *rapid.T) {
	s := &modelSession{door: firstPartyRefreshAPI(m.account), revoked: map[string]bool{}}
	if rapid.Bool().Draw(t, "oauth") {
		s.door, s.client = oauthRefreshAPI(m.app, m.account), &m.app
	}
	tokens := s.door.open(t, m.server(t))
	s.access, s.refresh = []string{tokens.AccessToken}, []string{tokens.RefreshToken}
	m.sessions = append(m.sessions, s)
}

// presentRefreshToken refreshes with the token that is age rotations old.
func (m *model) presentRefreshToken(t *rapid.T, s *modelSession, age int) {
	current := len(s.refresh) - 1
	response := m.server(t).Do(t, s.door.refresh(s.refresh[current-age]))
	if forgiven := m.grace && age == 1; s.ended || age > 0 && !forgiven {
		s.door.refused(t, response)
		s.ended = true
		return
	}
	tokens := s.door.tokens(t, response)
	s.access = append(s.access, tokens.AccessToken)
	if age == 0 {
		s.refresh = append(s.refresh, tokens.RefreshToken)
	} else {
		expect.Equal(t, "successor", tokens.RefreshToken, s.refresh[current])
	}
}

func (m *model) refresh(t *rapid.T) { m.presentRefreshToken(t, m.session(t), 0) }

func (m *model) replay(t *rapid.T) {
	s := m.session(t)
	if len(s.refresh) == 1 {
		m.presentRefreshToken(t, s, 0) // This leaves a consumed token to replay.
	}
	m.presentRefreshToken(t, s, rapid.IntRange(min(1, len(s.refresh)-1), len(s.refresh)-1).Draw(t, "token age"))
}

// end ends a session by a logout or an RFC 7009 revocation, with any of the session's refresh tokens.
func (m *model) end(t *rapid.T) {
	s := m.session(t)
	if refresh := pick(t, "refresh token", s.refresh); s.client != nil {
		m.server(t).Do(t, s.client.Revoke(refresh)).Want(t, http.StatusOK)
	} else {
		m.server(t).Logout(t, pick(t, "access token", s.access), refresh).Want(t, http.StatusOK)
	}
	s.ended = true
}

func (m *model) revokeAccess(t *rapid.T) {
	s := m.session(t)
	access := pick(t, "access token", s.access)
	if s.client != nil {
		m.server(t).Do(t, s.client.Revoke(access)).Want(t, http.StatusOK)
	} else {
		m.server(t).Logout(t, access, "").Want(t, fixture.StatusFor(s.accepts(access)))
	}
	s.revoked[access] = true
}

// refreshAtWrongAPI sends a first-party refresh token to the OAuth endpoint, or the reverse. That must have no effect,
// even if the token is already consumed.
func (m *model) refreshAtWrongAPI(t *rapid.T) {
	s, wrong := m.session(t), firstPartyRefreshAPI(m.account)
	if s.client == nil {
		wrong = oauthRefreshAPI(m.app, m.account)
	}
	wrong.refused(t, m.server(t).Do(t, wrong.refresh(pick(t, "refresh token", s.refresh))))
}

func (m *model) probe(t *rapid.T, s *modelSession, access string) {
	s.door.use(m.server(t), t, access).Want(t, fixture.StatusFor(s.accepts(access)))
}

func (m *model) run(t *rapid.T) {
	m.sessions = nil
	m.login(t)
	t.Repeat(map[string]func(*rapid.T){
		"login":         m.login,
		"refresh":       m.refresh,
		"refresh again": m.refresh, // A second entry makes longer chains of refreshes likely.
		"replay":        m.replay,
		"end":           m.end,
		"revoke access": m.revokeAccess,
		"wrong door":    m.refreshAtWrongAPI,
		"": func(t *rapid.T) { // rapid runs this after each step.
			s := m.session(t)
			m.probe(t, s, pick(t, "access token", s.access))
		},
	})
	for _, s := range m.sessions {
		for _, access := range s.access {
			m.probe(t, s, access)
		}
		m.presentRefreshToken(t, s, 0)
	}
}

func TestSessionsFollowTheModel(t *testing.T) {
	for _, grace := range []string{"0", "5m"} {
		t.Run("grace "+grace, func(t *testing.T) {
			harness.Each(t, func(t *testing.T, site *harness.Site) {
				m := &model{app: site.CreateClient(t, "app", fixture.UserGrants), grace: grace != "0"}
				m.servers = site.StartTogether(t, 2, harness.Env{"LATCHKEY_REFRESH_GRACE": grace})
				m.account = m.servers[0].SignUp(t)
				rapid.Check(t, m.run)
			})
		})
	}
}
