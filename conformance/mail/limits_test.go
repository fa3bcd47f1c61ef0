package mail_test

import (
	"fmt"
	"net/http"
	"strconv"
	"testing"

	"github.com/latchkey/latchkey/conformance/expect"
	"github.com/latchkey/latchkey/conformance/harness"
)

func TestInvitationsToOneAddressAreLimited(t *testing.T) {
	harness.Each(t, func(t *testing.T, site *harness.Site) {
		site.Env["LATCHKEY_RATE_RESET"] = "2/1h"
		server := site.Start(t, harness.Env{"LATCHKEY_EMAIL_VERIFICATION": "off"})
		admin := server.NewPerson(t)
		invite := func(count int, email func(i int) string) []*harness.Response {
			return harness.Together(t, []*harness.Server{server}, count, func(i int) harness.Request {
				return harness.Request{
					Path: "/api/admin/invitations", Bearer: admin.AccessToken,
					JSON: map[string]string{"email": email(i)},
				}
			})
		}
		const created, limited = http.StatusCreated, http.StatusTooManyRequests
		spellings := []string{"ann@bücher.example", "ANN@Bücher.example", " ann@xn--bcher-kva.example"}
		refused := expect.Statuses(t, invite(9, func(i int) string { return spellings[i%3] }),
			map[int]int{created: 2, limited: 7})[limited][0]
		if wait, _ := strconv.Atoi(refused.Header.Get("Retry-After")); wait < 3000 || wait > 3600 {
			t.Errorf("Retry-After is %d, want about an hour", wait)
		}

		site.Run(t, "user", "uninvite", spellings[0])
		site.Exec(t, harness.Command{Args: []string{"user", "invite", spellings[0]}}).WantFailure(t, "try again in")
		console := server.SignedInVisitor(t, admin.Account).Open(t, "/admin/new-invitation")
		expect.ErrorPage(t, console.Submit(t, "email", spellings[0]), limited, "minutes")

		expect.Statuses(t, invite(12, func(i int) string { return fmt.Sprintf("bob+%d@example.org", i) }),
			map[int]int{created: 10, limited: 2})
		// This is more than the limit on other mail from one IP address.
		expect.Statuses(t, invite(45, func(i int) string { return fmt.Sprintf("staff%d@example.org", i) }),
			map[int]int{created: 45})
		site.AwaitEmptyQueue(t)
		expect.Equal(t, "mails", len(site.MailFiles(t)), 2+10+45)
	})
}

func TestNoticesToOneAddressAreLimited(t *testing.T) {
	site := harness.SQLite(t)
	admin := site.Start(t).NewPerson(t)
	const email, path = "ann@example.org", "/api/admin/users/ann@example.org"
	renameOften := func(verified bool) int {
		admin.Call(t, "POST /api/admin/users",
			map[string]any{"email": email, "no_password": true, "email_verified": verified}).Want(t, http.StatusCreated)
		for i := range 12 {
			admin.Must(t, "PATCH "+path, map[string]string{"username": fmt.Sprint("ann", i)})
		}
		admin.Must(t, "DELETE "+path, nil)
		site.AwaitEmptyQueue(t)
		return len(site.Inbox().Matching(t, email, "new username"))
	}
	expect.Equal(t, "notices to an unverified address", renameOften(false), 10)
	expect.Equal(t, "with those to the verified address", renameOften(true), 20)
	expect.Equal(t, "after the account is created again", renameOften(true), 20)
}
