package pages_test

import (
	"bytes"
	"encoding/json"
	"maps"
	"net/http"
	"net/url"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"golang.org/x/net/html"

	"github.com/latchkey/latchkey/conformance/fixture"
	"github.com/latchkey/latchkey/conformance/harness"
	"github.com/latchkey/latchkey/internal/testkit/must"
)

// The pseudo-language is English in circled letters. Any Latin letter that is left has bypassed the catalog, unless it
// is data.
const pseudoTag = "eo"

var (
	letterOrArgument = regexp.MustCompile(`\{[a-z_]+\}|[A-Za-z]`)
	latinWord        = regexp.MustCompile(`[A-Za-z]+`)
	// addresses matches URLs, email addresses and host names, SCIM IDs and tokens, and authenticator keys.
	addresses = regexp.MustCompile(
		`scim[-_]\S+|https?://\S+|[\w.+-]*@?[\w.-]*example\.\w+|\S+@\S+|\b[A-Z2-7]{4}( [A-Z2-7]{4}){7}`)
)

func circled(text string) string {
	return letterOrArgument.ReplaceAllStringFunc(text, func(match string) string {
		if len(match) > 1 {
			return match
		}
		return string('ⓐ' + rune(strings.ToLower(match)[0]-'a'))
	})
}

// pseudoSettings adds the pseudo-language as an operator would: by translating the exported file.
func pseudoSettings(t *testing.T, site *harness.Site) harness.Env {
	t.Helper()
	dir := t.TempDir()
	runTheme(t, site, nil, "export", dir).WantSuccess(t)
	var messages map[string]json.RawMessage
	must.Succeed(t, json.Unmarshal(readFile(t, dir, "messages.en.json"), &messages))
	for id, raw := range messages {
		var text string
		var forms map[string]string
		if json.Unmarshal(raw, &text) == nil {
			messages[id] = must.Value(json.Marshal(circled(text)))
			continue
		}
		must.Succeed(t, json.Unmarshal(raw, &forms))
		for form := range forms {
			forms[form] = circled(forms[form])
		}
		messages[id] = must.Value(json.Marshal(forms))
	}
	file := map[string]string{"messages." + pseudoTag + ".json": string(must.Value(json.Marshal(messages)))}
	return harness.Env{
		"LATCHKEY_THEME_DIR": fixture.ThemeDir(t, file), "LATCHKEY_LANGUAGES": pseudoTag + ",ja",
		"LATCHKEY_SITE_NAME": "№1", "LATCHKEY_EMAIL_LOGIN": "on", "LATCHKEY_MFA_REMEMBER": "30d",
		"LATCHKEY_NEW_DEVICE_MAIL": "on", "LATCHKEY_PRIVACY_URL": "https://example.com/privacy",
		"LATCHKEY_SELF_DELETE": "on",
	}
}

// readableText returns what a person or a screen reader gets from a page.
func readableText(t *testing.T, page []byte) string {
	t.Helper()
	document, err := html.ParseWithOptions(bytes.NewReader(page), html.ParseOptionEnableScripting(false))
	must.Succeed(t, err)
	var texts []string
	for node := range document.Descendants() {
		if node.Type == html.TextNode && node.Parent.Data != "style" {
			texts = append(texts, node.Data)
		}
		for _, a := range node.Attr {
			if slices.Contains([]string{"alt", "title", "placeholder", "aria-label"}, a.Key) {
				texts = append(texts, a.Val)
			}
		}
	}
	return strings.Join(texts, " ")
}

func wantOnlyPseudo(t *testing.T, where, text string, data ...string) {
	t.Helper()
	if !strings.ContainsFunc(text, func(r rune) bool { return r >= 'ⓐ' && r <= 'ⓩ' }) {
		t.Errorf("%s is not in the pseudo-language: %.200s", where, text)
	}
	for _, word := range latinWord.FindAllString(addresses.ReplaceAllString(text, ""), -1) {
		if !slices.Contains(data, word) {
			t.Errorf("%s: the word %q bypasses the catalog", where, word)
		}
	}
}

func TestNoPageOrMailOfThePreviewBypassesTheCatalog(t *testing.T) {
	site, dir := harness.EmptySQLite(t), t.TempDir()
	env := pseudoSettings(t, site)
	maps.Copy(env, harness.Env{"LATCHKEY_TERMS_URL": "https://example.com/terms", "LATCHKEY_CAPTCHA": "on"})
	sampleData := strings.Fields("Ada Example example Ltd Labs labs ada Wiki SSO Phone Firefox Windows")
	sampleData = append(sampleData, "POST", "Users", "Missing", "userName") // the log of a SCIM connection
	checked := 0
	for _, name := range harness.Printed[themeFiles](t, runTheme(t, site, env, "preview", dir, "--json")).Files {
		if filepath.Dir(name) != pseudoTag {
			continue
		}
		text := string(readFile(t, dir, name))
		if checked++; filepath.Ext(name) == ".html" {
			text = readableText(t, []byte(text))
		}
		wantOnlyPseudo(t, name, text, sampleData...)
	}
	if checked < 100 {
		t.Errorf("the preview has only %d pages and mails", checked)
	}
}

// crawler opens every page that it can reach, and sends each form with bad input.
type crawler struct {
	t       *testing.T
	visitor *harness.Visitor
	seen    map[string]bool
	data    []string
}

func (c crawler) check(visit *harness.Visit) *harness.Visit {
	c.t.Helper()
	// A download is data for a program, and no page.
	if visit.Away == nil && visit.Header.Get("Content-Disposition") == "" {
		wantOnlyPseudo(c.t, visit.Path, readableText(c.t, visit.Body), c.data...)
	}
	return visit
}

func (c crawler) crawl(address string) {
	path, _, _ := strings.Cut(address, "?")
	if c.seen[path] || !strings.HasPrefix(path, "/") || strings.HasPrefix(path, "/admin") {
		return
	}
	c.seen[path] = true
	visit := c.check(c.visitor.Open(c.t, address))
	for _, link := range visit.Links(c.t) {
		if !strings.Contains(link, "lang=") {
			c.crawl(link)
		}
	}
	for _, post := range visit.Posts(c.t) {
		if post.Path == "/logout" {
			continue
		}
		for _, bad := range []string{"", "1", "12345678", "1@2.3", "\x01", strings.Repeat("9", 4000)} {
			sent := post
			sent.Form = url.Values{}
			for name, values := range post.Form {
				if sent.Form[name] = values; !bytes.Contains(visit.Body, []byte(`type="hidden" name="`+name+`"`)) {
					sent.Form.Set(name, bad)
				}
			}
			c.check(c.visitor.Send(c.t, sent))
		}
		post.Form.Set("csrf", "expired")
		c.check(c.visitor.Send(c.t, post))
	}
}

// The preview cannot show which errors the server's rules produce, so this test provokes them.
func TestNoErrorOrMailOfARunningServerBypassesTheCatalog(t *testing.T) {
	site := harness.SQLite(t)
	site.CreateClient(t, "api", "--type api --name 4 --api-keys --scope 5 --audience "+fixture.OrdersAPI)
	o := fixture.NewOpenID(t, site, pseudoSettings(t, site), harness.Env{"LATCHKEY_RATE_RESET": "2/1h"})
	account := harness.NewAccount()
	account.Name, account.Username = "№2", "2"
	data := strings.Fields("app test guest Go http client") // the clients, their host and the User-Agent
	stranger := crawler{t, o.NewVisitor(t), map[string]bool{}, data}
	stranger.check(stranger.visitor.Open(t, "/register").
		Submit(t, "name", account.Name, "email", account.Email, "password", account.Password))
	member := stranger
	stranger.visitor = o.NewVisitor(t)
	member.seen = map[string]bool{}

	member.check(member.visitor.Open(t, fixture.NewCodeFlow(o.Guest, "scope", "openid profile email").Path())).
		Submit(t, "decision", "allow")
	stranger.visitor.Open(t, "/forgot-password").Submit(t, "email", account.Email)
	stranger.visitor.Open(t, "/login/email").Submit(t, "email", account.Email)
	site.Run(t, "user", "invite", "invited@example.com").WantSuccess(t)
	site.Run(t, "org", "create", "--slug", "3")
	site.Run(t, "org", "member", "add", "3", account.Email, "--role", "owner")
	o.Admin.Must(t, "PATCH "+o.Admin.AdminPath(), object{"name": "№6"})
	site.Run(t, "org", "member", "add", "3", o.Admin.Email, "--role", "owner") // The last owner has no delete form.
	site.Run(t, "org", "invite", "3", "colleague@example.com")
	member.data = append(member.data, "owner", "member", "name") // the details of audit events
	member.data = append(member.data, "it", "admin", "x")        // the example it=admin, and the input \x01 quoted back
	site.AwaitEmptyQueue(t)
	for _, mail := range site.Inbox()(t) {
		if mail.To != o.Admin.User.Email && !strings.Contains(mail.Link(t).Path, "/login") {
			stranger.crawl(strings.TrimPrefix(mail.Link(t).String(), o.Issuer))
		}
	}
	for _, address := range []string{
		"/", "/resend-verification", "/login/email/link?token=1", "/login/nobody", "/login/link?pending=1",
		"/oauth2/authorize?client_id=1", "/oauth2/authorize/resume?request=1", "/assets/1", "/oauth2/logout",
	} {
		stranger.crawl(address)
	}
	for _, address := range []string{"/", "/device", "/choose-username", "/logout", "/account/1", "/account/unlink/1"} {
		member.crawl(address)
	}
	for _, path := range []string{
		"/register", "/reset-password", "/invitation", "/account/password", "/account/apps", "/org-invitation",
		"/orgs/3/invitations", "/orgs/3/settings", "/account/delete", "/account/api-keys/new", "/orgs/3/api-keys/new",
	} {
		if !stranger.seen[path] && !member.seen[path] {
			t.Errorf("the crawl did not reach %s", path)
		}
	}
	member.check(member.visitor.Open(t, "/account/password").
		Submit(t, "current_password", account.Password, "new_password", harness.NewAccount().Password)).
		Want(t, http.StatusOK)

	site.AwaitEmptyQueue(t)
	for _, mail := range site.Inbox()(t) {
		wantOnlyPseudo(t, "the mail "+mail.Subject, mail.Subject+" "+mail.Body+" "+readableText(t, []byte(mail.HTML)))
	}
}
