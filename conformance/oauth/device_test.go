package oauth_test

import (
	"net/http"
	"regexp"
	"strings"
	"testing"

	"github.com/latchkey/latchkey/conformance/expect"
	"github.com/latchkey/latchkey/conformance/fixture"
	"github.com/latchkey/latchkey/conformance/harness"
)

func TestDeviceFlow(t *testing.T) {
	harness.Each(t, func(t *testing.T, site *harness.Site) {
		tool := site.CreateClient(t, "tool", "--public --trusted "+fixture.CodeFlags)
		o := fixture.NewOpenID(t, site)
		replicas := []*harness.Server{o.Server, site.Start(t)}
		wantPoll := func(t *testing.T, codes fixture.DeviceCodes, want string) {
			t.Helper()
			o.Do(t, codes.Poll(tool)).WantOAuthError(t, http.StatusBadRequest, want)
		}

		t.Run("from start to tokens", func(t *testing.T) {
			user, visitor, codes := o.NewPerson(t), o.NewVisitor(t), o.StartDevice(t, tool)
			expect.Equal(t, "answer", []any{
				codes.URI, codes.Life, codes.Interval,
				regexp.MustCompile(`^[B-Z]{4}-[B-Z]{4}$`).MatchString(codes.User),
			},
				[]any{o.Issuer + "/device", 600, 5, true})
			for _, secret := range []string{codes.Device, codes.User, strings.ReplaceAll(codes.User, "-", "")} {
				expect.Omits(t, site.Dump(t), secret)
			}
			typed := " " + strings.ToLower(strings.ReplaceAll(codes.User, "-", " "))
			question := visitor.Open(t, codes.URI).SignIn(t, user.Account).Submit(t, "user_code", typed)
			wantPoll(t, codes, "authorization_pending") // Even a trusted client needs the user's approval.
			wantPoll(t, codes, "slow_down")
			expect.Mentions(t, site.Dump(t), `"interval":10`)
			o.Age(t, tool, "polled_at")
			wantPoll(t, codes, "authorization_pending")

			question.Submit(t, "decision", "allow").WantPage(t, "/device")
			expect.ErrorPage(t, question.Submit(t, "decision", "deny"), http.StatusBadRequest, "has been used")
			expect.InvalidGrant(t, o.Do(t, codes.Poll(o.App)))
			responses := harness.Together(t, replicas, 6, func(int) harness.Request { return codes.Poll(tool) })
			tokens := harness.Decode[harness.Tokens](t,
				expect.Statuses(t, responses,
					map[int]int{http.StatusOK: 1, http.StatusBadRequest: 5})[http.StatusOK][0])
			expect.Equal(t, "sub", harness.ParseJWT(t, tokens.IDToken).Subject, user.ID())

			visitor.Open(t, "/logout").Submit(t).WantPage(t, "/logout")
			o.Grant(t, tool.Refresh(tokens.RefreshToken))
		})

		t.Run("resource narrows the token", func(t *testing.T) {
			_, visitor := o.NewSignedInUser(t)
			codes := o.StartDevice(t, tool)
			codes.Decide(t, visitor, "allow")
			o.Do(t, codes.Poll(tool, "resource", "https://other.test")).
				WantOAuthError(t, http.StatusBadRequest, "invalid_target")
			expect.SameSet(t, "aud", harness.ParseJWT(t,
				o.Grant(t, codes.Poll(tool, "resource", fixture.OrdersAPI)).AccessToken).Audience, fixture.OrdersAPI)
		})

		t.Run("denied, expired or not allowed", func(t *testing.T) {
			_, visitor := o.NewSignedInUser(t)
			denied, late := o.StartDevice(t, tool), o.StartDevice(t, tool)
			denied.Decide(t, visitor, "deny")
			wantPoll(t, denied, "access_denied")
			o.Age(t, tool, "deadline")
			wantPoll(t, late, "expired_token")
			expect.ErrorPage(t, visitor.Open(t, late.Complete).Submit(t), http.StatusBadRequest, "expired")
			o.Do(t, tool.Post("/oauth2/device", "scope", "admin")).
				WantOAuthError(t, http.StatusBadRequest, "invalid_scope")
			o.Do(t, harness.Client{ID: o.App.ID}.Post("/oauth2/device")).
				WantOAuthError(t, http.StatusUnauthorized, "invalid_client")
			o.Do(t, site.CreateClient(t, "other", fixture.UserGrants).Post("/oauth2/device")).
				WantOAuthError(t, http.StatusBadRequest, "unauthorized_client")
		})

		t.Run("wrong codes are limited, also in parallel", func(t *testing.T) {
			_, visitor := o.NewSignedInUser(t)
			codes := o.StartDevice(t, tool)
			guess := visitor.Open(t, codes.URI).Form(t, "user_code", "AAAA-AAAA").With("Cookie", visitor.Cookies())
			responses := harness.Together(t, replicas, 9, func(int) harness.Request { return guess })
			expect.Statuses(t, responses, map[int]int{http.StatusBadRequest: 5, http.StatusTooManyRequests: 4})
			expect.ErrorPage(t, visitor.Open(t, codes.Complete).Submit(t), http.StatusTooManyRequests, "too many")
			_, another := o.NewSignedInUser(t)
			codes.Decide(t, another, "allow")
		})
	})
}
