package pages_test

import (
	"crypto/rand"
	"maps"
	"net/http"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/latchkey/latchkey/conformance/expect"
	"github.com/latchkey/latchkey/conformance/harness"
	"github.com/latchkey/latchkey/internal/platform/idempotency"
)

// This file holds the reloads and refusals that TestEveryFormMayBeSentTwiceOrLate tries on each form.

var (
	// inHandPattern matches what a user may have copied from a page, or needs in order to finish it.
	inHandPattern = regexp.MustCompile(`<h1>[^<]*|<code class="key">[^<]+|name="(challenge|proof)" value="[^"]+|` +
		secretPattern.String())
	inputPattern = regexp.MustCompile(`<input id="[^"]+" name="([^"]+)" type="(text|password)"[^>]*>`)
)

// passIdempotencyWindow ends whatever the server and the browser keep for no longer than a repeated form is recognised.
func passIdempotencyWindow(t harness.T, site *harness.Site, visitor *harness.Visitor) {
	site.SQL(t, "DELETE FROM tickets WHERE expires_at <= $1 AND client_id = ''",
		time.Now().Add(idempotency.TTL).UnixMicro())
	visitor.ForgetAfter(idempotency.TTL)
}

// withinWindow keeps the other fixtures from ending the idempotency window while send runs.
func (s *formFixture) withinWindow(send func()) {
	s.window.RLock()
	defer s.window.RUnlock()
	send()
}

func inHand(visit *harness.Visit) []string {
	return append(inHandPattern.FindAllString(string(visit.Body), -1), http.StatusText(visit.Status))
}

// wantSameAfterReload reloads a page at once, and again after the idempotency window.
func (s *formFixture) wantSameAfterReload(page *harness.Visit) {
	s.t.Helper()
	if page.Away != nil {
		return
	}
	expect.Equal(s.t, "after a reload", inHand(page.Reload(s.t)), inHand(page))
	func() {
		s.window.Lock()
		defer s.window.Unlock()
		passIdempotencyWindow(s.t, s.Site, s.visitor)
	}()
	expect.Equal(s.t, "after a late reload", inHand(page.Reload(s.t)), inHand(page))
}

// checkReloadAndBack reloads the result of an accepted form, and then goes back to the form's page.
func (s *formFixture) checkReloadAndBack(route string, result *harness.Visit) {
	s.t.Helper()
	const links = "SELECT hash FROM links WHERE user_id = $1 ORDER BY 1"
	before := s.Site.SQL(s.t, links, s.user.User.ID)
	s.wantSameAfterReload(result)
	back := s.page.Reload(s.t)
	if back.Status >= http.StatusInternalServerError || strings.Contains(string(back.Body), `<code class="key">`) {
		s.t.Errorf("going back from %s fails, or shows a key that is in use: %s", route, visibleOutcome(back))
	}
	expect.Equal(s.t, "the mailed links", s.Site.SQL(s.t, links, s.user.User.ID), before)
}

type input struct {
	name             string
	secret, required bool
}

// inputsOf returns the text and password inputs of a page that belong to a form.
func inputsOf(page *harness.Visit, form harness.Request) (inputs []input) {
	for _, found := range inputPattern.FindAllStringSubmatch(string(page.Body), -1) {
		if form.Form.Has(found[1]) {
			inputs = append(inputs, input{found[1], found[2] == "password", strings.Contains(found[0], " required")})
		}
	}
	return inputs
}

// checkRefusal fills in every secret of a form and spoils another input. It reloads the refusal and goes back. Then it
// mends that input, types only the secrets that the browser would insist on, and requires that no secret was lost.
func (s *formFixture) checkRefusal(route string, form harness.Request, want string) {
	s.t.Helper()
	inputs, ownSecret := inputsOf(s.page, form), ""
	spoiled := inputs[max(0, slices.IndexFunc(inputs, func(in input) bool { return !in.secret }))].name
	for _, in := range inputs {
		if in.secret && !in.required {
			ownSecret = "whsec_" + (rand.Text() + rand.Text())[:44]
			form.Form.Set(in.name, ownSecret)
		}
	}
	bad := harness.Request{Path: form.Path, Form: maps.Clone(form.Form)}
	bad.Form.Set(spoiled, strings.Repeat("\x01 ", 3000))
	refused := s.visitor.Send(s.t, bad)
	if refused.Status < http.StatusBadRequest {
		s.t.Fatalf("a spoiled %s is accepted: %s", spoiled, visibleOutcome(refused))
	}
	s.wantSameAfterReload(refused)
	expect.Equal(s.t, "the refusal after a reload", visibleOutcome(refused.Reload(s.t)), visibleOutcome(refused))
	expect.Equal(s.t, "after going back", inHand(s.page.Reload(s.t)), inHand(s.page))

	typed := []string{spoiled, form.Form.Get(spoiled)}
	for _, in := range inputsOf(refused, form) {
		if in.secret && in.name != spoiled {
			expect.Omits(s.t, string(refused.Body), form.Form.Get(in.name))
			if in.required {
				typed = append(typed, in.name, form.Form.Get(in.name))
			}
		}
	}
	const upstreamSecret = `SELECT length(sealed) FROM upstreams WHERE id = $1 UNION ALL SELECT length(sealed)
		FROM org_upstreams WHERE sealed IS NOT NULL AND org_id IN (SELECT id FROM orgs WHERE slug = $1)`
	before := s.Site.SQL(s.t, upstreamSecret, s.name)
	switch route { // An invitation has a button for each way to sign in.
	case "/invitation":
		typed = append(typed, "upstream", form.Form.Get("upstream"))
	case "/org-invitation":
		typed = append(typed, "passkey", "on")
	}
	saved := refused.Submit(s.t, typed...)
	switch {
	case ownSecret == "":
		expect.Equal(s.t, "after mending "+spoiled, visibleOutcome(saved), want)
	case saved.Status != http.StatusOK:
		s.t.Errorf("after mending %s: %s", spoiled, visibleOutcome(saved))
	case strings.Contains(route, "client"):
		s.Introspect(s.t, harness.Client{ID: s.name, Secret: ownSecret}, "a token")
	case route == "/admin/new-scim", strings.HasPrefix(route, "/admin/scim"):
		s.wantOpensSCIM(ownSecret)
	case strings.Contains(route, "hook"):
		s.wantSignsWith(ownSecret)
	case strings.Contains(route, "upstream"), strings.Contains(route, "/sso/"):
		if slices.Equal(s.Site.SQL(s.t, upstreamSecret, s.name), before) {
			s.t.Error("the upstream's secret was not saved")
		}
	default:
		s.t.Errorf("teach checkRefusal how to try the secret of %s", route)
	}
}

func (s *formFixture) wantSignsWith(secret string) {
	s.t.Helper()
	if s.hasHook() {
		s.wantHookSignsWith(secret)
		return
	}
	s.Admin.Must(s.t, "POST /api/admin/webhooks/"+s.name+"/test", nil)
	if tests := s.receiver.Received("webhook.test"); !tests[len(tests)-1].IsSignedWith(secret) {
		s.t.Error("the webhook does not sign with the secret")
	}
}
