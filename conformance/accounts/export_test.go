package accounts_test

import (
	"encoding/json"
	"net/http"
	"strings"
	"testing"

	"github.com/latchkey/latchkey/conformance/expect"
	"github.com/latchkey/latchkey/conformance/fixture"
	"github.com/latchkey/latchkey/conformance/harness"
)

func TestUsersDownloadTheirData(t *testing.T) {
	harness.Each(t, func(t *testing.T, site *harness.Site) {
		const ownAddress, staffAddress, staffBrowser = "198.51.100.7", "203.0.113.9", "StaffBrowser/1.0"
		site.CreateClient(t, "orders", "--type api --api-keys --audience "+fixture.OrdersAPI)
		o := fixture.NewOpenID(t, site, harness.Env{
			"LATCHKEY_IMPERSONATION": "on", "LATCHKEY_SELF_DELETE": "on", "LATCHKEY_TRUSTED_PROXIES": "127.0.0.1",
			"LATCHKEY_RATE_LOGIN": "3/1h",
		})
		user, colleague := o.NewPerson(t), o.NewPerson(t)
		newOrgOwnedBy(t, o.Admin, "acme", user, colleague)
		key := user.Call(t, "POST /api/auth/api-keys",
			object{"api": "orders", "name": "Nightly job", "password": user.Password}).Text(t, "data", "key")
		app := user.Enroll(t)
		user.AddPasskey(t, "Laptop")
		visitor := o.NewVisitor(t)
		visitor.Address = ownAddress
		visitor.Open(t, "/login").SignIn(t, user.Account).Submit(t, "otp", app.RecoveryCodes[0])
		ofGuest := o.Consent(t, visitor)
		site.SQL(t, "INSERT INTO identities (provider, subject, user_id, label) VALUES ('old', '1', $1, 'Old account')",
			user.User.ID)

		o.Do(t, o.Admin.Request("PATCH "+user.AdminPath(), object{"attributes": object{"team": "red team"}}).
			From(staffAddress)).Want(t, http.StatusOK)
		o.Admin.Enroll(t)
		link := o.Do(t, o.Admin.Request("POST "+user.AdminPath()+"/impersonate",
			object{"reason": "Reported by " + colleague.Email}).From(staffAddress)).Text(t, "data", "url")
		staff := o.NewVisitor(t)
		staff.Address = staffAddress
		staff.Send(t, harness.Request{Path: strings.TrimPrefix(link, o.Issuer)}.With("User-Agent", staffBrowser)).
			WantPage(t, "/account")
		o.Obtain(t, staff, o.App)

		file := visitor.Open(t, "/account").Follow(t, "Download my data").Want(t, http.StatusOK).
			WantHeader(t, "Content-Disposition", `attachment; filename="account.json"`).
			WantHeader(t, "Cache-Control", "no-store")
		fromAPI := harness.Data[json.RawMessage](t, user.Must(t, "GET /api/auth/me/export", nil), http.StatusOK)
		expect.SameSet(t, "the file's members", expect.Members(t, file.Body), expect.Members(t, fromAPI)...)
		hashes := site.SQL(t, "SELECT password_hash FROM users UNION ALL SELECT hash FROM api_keys")
		for _, data := range []string{string(file.Body), string(fromAPI)} {
			for _, own := range []string{
				user.Email, "red team", "Nightly job", "Laptop", "Org acme", "Old account", o.Guest.ID, ownAddress,
				"login.succeeded", "impersonator", "impersonation.started", "user.data_exported",
			} {
				expect.Mentions(t, data, own)
			}
			for _, hidden := range append(hashes, key, app.Secret, app.RecoveryCodes[1], user.Password,
				colleague.Email, colleague.User.UUID, o.Admin.Email, staffAddress, staffBrowser) {
				expect.Omits(t, data, hidden)
			}
		}

		t.Run("nobody else downloads or deletes", func(t *testing.T) {
			o.Do(t, harness.Request{Path: "/api/auth/me/export", Bearer: ofGuest.AccessToken}).
				Want(t, http.StatusUnauthorized)
			o.NewVisitor(t).Open(t, "/account/export").WantPage(t, "/login")
			expect.Mentions(t, staff.Open(t, "/account/export").Words(t), "Only they can")
			expect.Mentions(t, staff.Open(t, "/account/delete").Words(t), "Only they can")
		})

		t.Run("downloads are limited for each user", func(t *testing.T) {
			for range 6 {
				colleague.Must(t, "GET /api/auth/me/export", nil)
			}
			colleague.Call(t, "GET /api/auth/me/export", nil).Want(t, http.StatusTooManyRequests)
			user.Must(t, "GET /api/auth/me/export", nil)
		})
	})
}
