package conformance_test

import (
	"net/http"
	"regexp"
	"strings"
	"testing"

	"github.com/latchkey/latchkey/conformance/harness"
)

type deviceCodes struct {
	Device   string `json:"device_code"`
	User     string `json:"user_code"`
	URI      string `json:"verification_uri"`
	Complete string `json:"verification_uri_complete"`
	Life     int    `json:"expires_in"`
	Interval int    `json:"interval"`
}

func (o openID) startDevice(t *testing.T, client harness.Client) deviceCodes {
	t.Helper()
	return harness.Decode[deviceCodes](t, o.Do(t, client.Post("/oauth2/device", "scope", "openid")).Want(t, http.StatusOK))
}

func (d deviceCodes) poll(client harness.Client, pairs ...string) harness.Request {
	return client.Post("/oauth2/token", append(pairs, "grant_type", deviceGrant, "device_code", d.Device)...)
}

func (d deviceCodes) decide(t *testing.T, visitor *harness.Visitor, decision string) {
	t.Helper()
	visitor.Open(t, d.Complete).Submit(t).Submit(t, "decision", decision).WantPage(t, "/device")
}

func TestDeviceFlow(t *testing.T) {
	harness.Each(t, func(t *testing.T, site *harness.Site) {
		tool := site.CreateClient(t, "tool", "--public --trusted "+codeFlags)
		o := newOpenID(t, site)
		replicas := []*harness.Server{o.Server, site.Start(t)}
		wantPoll := func(t *testing.T, codes deviceCodes, want string) {
			t.Helper()
			o.Do(t, codes.poll(tool)).WantOAuthError(t, http.StatusBadRequest, want)
		}

		t.Run("from start to tokens", func(t *testing.T) {
			user, visitor, codes := o.NewPerson(t), o.NewVisitor(t), o.startDevice(t, tool)
			equal(t, "answer", []any{codes.URI, codes.Life, codes.Interval, regexp.MustCompile(`^[B-Z]{4}-[B-Z]{4}$`).MatchString(codes.User)},
				[]any{o.Issuer + "/device", 600, 5, true})
			for _, secret := range []string{codes.Device, codes.User, strings.ReplaceAll(codes.User, "-", "")} {
				omits(t, site.Dump(t), secret)
			}
			typed := " " + strings.ToLower(strings.ReplaceAll(codes.User, "-", " "))
			question := visitor.Open(t, codes.URI).SignIn(t, user.Account).Submit(t, "user_code", typed)
			wantPoll(t, codes, "authorization_pending") // even a trusted client waits for a yes
			wantPoll(t, codes, "slow_down")
			mentions(t, site.Dump(t), `"interval":10`)
			o.age(t, tool, "polled_at")
			wantPoll(t, codes, "authorization_pending")

			question.Submit(t, "decision", "allow").WantPage(t, "/device")
			wantErrorPage(t, question.Submit(t, "decision", "deny"), http.StatusBadRequest, "has been used")
			invalidGrant(t, o.Do(t, codes.poll(o.app)))
			answers := harness.Together(t, replicas, 6, func(int) harness.Request { return codes.poll(tool) })
			tokens := harness.Decode[harness.Tokens](t, wantStatuses(t, answers, map[int]int{http.StatusOK: 1, http.StatusBadRequest: 5})[http.StatusOK][0])
			equal(t, "sub", harness.ParseJWT(t, tokens.IDToken).Subject, user.ID())

			visitor.Open(t, "/logout").Submit(t).WantPage(t, "/logout")
			o.Grant(t, tool.Refresh(tokens.RefreshToken))
		})

		t.Run("resource narrows the token", func(t *testing.T) {
			_, visitor := o.arrive(t)
			codes := o.startDevice(t, tool)
			codes.decide(t, visitor, "allow")
			o.Do(t, codes.poll(tool, "resource", "https://other.test")).WantOAuthError(t, http.StatusBadRequest, "invalid_target")
			sameSet(t, "aud", harness.ParseJWT(t, o.Grant(t, codes.poll(tool, "resource", ordersAPI)).AccessToken).Audience, ordersAPI)
		})

		t.Run("denied, expired or not allowed", func(t *testing.T) {
			_, visitor := o.arrive(t)
			denied, late := o.startDevice(t, tool), o.startDevice(t, tool)
			denied.decide(t, visitor, "deny")
			wantPoll(t, denied, "access_denied")
			o.age(t, tool, "deadline")
			wantPoll(t, late, "expired_token")
			wantErrorPage(t, visitor.Open(t, late.Complete).Submit(t), http.StatusBadRequest, "expired")
			o.Do(t, tool.Post("/oauth2/device", "scope", "admin")).WantOAuthError(t, http.StatusBadRequest, "invalid_scope")
			o.Do(t, harness.Client{ID: o.app.ID}.Post("/oauth2/device")).WantOAuthError(t, http.StatusUnauthorized, "invalid_client")
			o.Do(t, site.CreateClient(t, "other", userGrants).Post("/oauth2/device")).WantOAuthError(t, http.StatusBadRequest, "unauthorized_client")
		})

		t.Run("wrong codes are limited, also in parallel", func(t *testing.T) {
			_, visitor := o.arrive(t)
			codes := o.startDevice(t, tool)
			guess := visitor.Open(t, codes.URI).Form(t, "user_code", "AAAA-AAAA").With("Cookie", visitor.Cookies())
			answers := harness.Together(t, replicas, 9, func(int) harness.Request { return guess })
			wantStatuses(t, answers, map[int]int{http.StatusBadRequest: 5, http.StatusTooManyRequests: 4})
			wantErrorPage(t, visitor.Open(t, codes.Complete).Submit(t), http.StatusTooManyRequests, "too many")
			_, another := o.arrive(t)
			codes.decide(t, another, "allow")
		})
	})
}
