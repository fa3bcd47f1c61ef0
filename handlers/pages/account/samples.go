package account

import (
	"github.com/latchkey/latchkey/handlers/pages"
	"github.com/latchkey/latchkey/handlers/pages/apikeys"
	"github.com/latchkey/latchkey/handlers/pages/page"
	"github.com/latchkey/latchkey/handlers/view"
	"github.com/latchkey/latchkey/internal/access/consent"
	"github.com/latchkey/latchkey/internal/access/session"
	"github.com/latchkey/latchkey/internal/access/token"
	"github.com/latchkey/latchkey/internal/identity/credential"
	"github.com/latchkey/latchkey/internal/identity/mfa"
	"github.com/latchkey/latchkey/internal/platform/i18n"
	"github.com/latchkey/latchkey/storage"
)

const (
	sampleAgent   = "Mozilla/5.0 (Windows NT 10.0) Firefox/140.0"
	sampleAddress = "203.0.113.7"
	samplePasskey = "Example Phone"
)

// Samples returns every page of /account with made-up data. A test fails if no sample has some page's title.
func Samples(site *page.Site) ([]page.Sample, error) {
	enrollment, err := site.SampleEnrollment()
	user, apps := page.SampleUser, session.AvailableApps{Clients: []*storage.Client{page.SampleApp}}
	profile := profileOf(site, user, apps)
	profile.ProvedBy = storage.ProvedByMailbox
	samples := []page.Sample{
		sample("account", profileSection, profilePage, profileSection.Name, profile),
		sample("account-security", securitySection, securityPage, securitySection.Name, sampleSecurity()),
		sample("account-sessions", sessionsSection, sessionsPage, sessionsSection.Name, sampleSessions()),
		sample("account-apps", appsSection, appsPage, appsSection.Name, sampleApps()),
		sample("account-authenticator-key", securitySection, totpPage, i18n.T("totp.title"), enrollment),
		sample("account-recovery-codes-new", securitySection, codesPage, i18n.T("recovery_codes.title"),
			page.SampleCodes),
		sample("account-passkey-create", securitySection, passkeyPage, i18n.T("account.passkey.add"),
			pages.SamplePasskeyChallenge),
	}
	addForm := func(name string, in Section, f form) {
		samples = append(samples, sample("account-"+name, in, formPage, f.Title, f))
	}
	addForm("email", profileSection, emailForm(""))
	addForm("password", securitySection, passwordForm(user))
	addForm("passkey-add", securitySection, newPasskeyForm(samplePasskey))
	addForm("passkey-rename", securitySection, renamePasskeyForm(samplePasskey))
	addForm("passkey-remove", securitySection, removePasskeyForm(samplePasskey))
	addForm("link", securitySection, linkForm(page.SampleProvider))
	addForm("unlink", securitySection, unlinkForm(page.SampleProvider))
	addForm("authenticator", securitySection, newTOTPForm)
	addForm("authenticator-remove", securitySection, removeTOTPForm)
	addForm("recovery-codes", securitySection, renewCodesForm)
	addForm("delete", profileSection, deleteForm)
	return append(samples, keyPages.Samples(keySample)...), err
}

func keySample(name string, body page.Template, title i18n.Text, shown apikeys.View) page.Sample {
	return sample("account-"+name, keysSection, body, title, shown)
}

func sample[View any](name string, in Section, body page.Template, title i18n.Text, shown View) page.Sample {
	browser := &session.BrowserSession{Subject: session.Subject{User: page.SampleUser}}
	return page.Sample{Name: name, Body: body, Page: page.Page{
		Title: title, Data: layoutData{
			BrowserSession: browser, Section: in, Sections: Navigation(true, false), MayDelete: true, View: shown,
		},
	}}
}

func sampleSecurity() security {
	at := storage.At(page.SampleTime)
	return security{
		Status:   mfa.Status{TOTP: true, RecoveryCodesLeft: 8},
		Passkeys: []view.Passkey{{Name: samplePasskey, CreatedAt: page.SampleTime, LastUsedAt: &page.SampleTime}},
		Links:    []linkRow{{Title: page.SampleProvider, Identity: &view.Identity{Label: page.SampleUser.Email}}},
		Remembered: []rememberedRow{{Current: true, RememberedBrowser: credential.RememberedBrowser{
			UserAgent: sampleAgent, Address: sampleAddress, Since: at,
			Until: storage.At(page.SampleTime.AddDate(0, 1, 0)),
		}}},
	}
}

func sampleSessions() page.List[sessionRow] {
	at, app := storage.At(page.SampleTime), page.SampleApp
	row := func(clientID string, apps ...*storage.Session) sessionRow {
		return sessionRow{Current: apps != nil, names: map[string]string{app.ID: app.Name}, Group: &session.Group{
			Session: &storage.Session{ClientID: clientID, UserAgent: sampleAgent, Address: sampleAddress},
			Apps:    apps, Since: at, LastUsedAt: at,
		}}
	}
	return page.List[sessionRow]{Items: []sessionRow{
		row(session.BrowserClientID, &storage.Session{ClientID: app.ID, Rotation: storage.Rotation{RotatedAt: at}}),
		row(app.ID),
	}}
}

func sampleApps() page.List[appRow] {
	app := consent.App{
		Name: page.SampleApp.Name, Client: page.SampleApp, Since: page.SampleTime,
		Scopes: []string{token.ScopeProfile, token.ScopeEmail},
	}
	return page.List[appRow]{Items: []appRow{{App: app, ScopeSummary: describeAccess(app, nil)}}}
}
