package account_test

import (
	"strings"
	"testing"

	"github.com/latchkey/latchkey/internal/identity/account"
	"github.com/latchkey/latchkey/internal/platform/refusal"
	"github.com/latchkey/latchkey/internal/testkit/must"
	"github.com/latchkey/latchkey/storage"
)

func TestSpellingsOfANameAreOneAccount(t *testing.T) {
	each(t, func(t *testing.T, accounts *account.Service) {
		must.Succeed(t, register(t, accounts, " Zoë@Example.com ", " Zoë Straße "))
		if user := users(t, accounts)[0]; user.Email != "zoë@example.com" || user.Username != "Zoë Straße" {
			t.Errorf("stored as %q and %q", user.Email, user.Username)
		}
		for _, email := range []string{
			"ZOË@EXAMPLE.COM", "zoe\u0308@example.com", "ｚｏë@example.com", "\tzoë@example.com\n",
		} {
			must.BeRefused(t, register(t, accounts, email, ""), refusal.Conflict)
			must.Succeed(t, logIn(t, accounts, email, rightPassword))
		}
		for _, username := range []string{"ZOË STRASSE", "zoe\u0308 straße", "Ｚｏë Straße"} {
			must.BeRefused(t, register(t, accounts, "other@example.com", username), refusal.Conflict)
			must.Succeed(t, logIn(t, accounts, username, rightPassword))
		}
		must.Succeed(t, register(t, accounts, "zoe@example.com", "Zoe Straße"))
	})
}

func TestLongestProfileIsStored(t *testing.T) {
	each(t, func(t *testing.T, accounts *account.Service) {
		const expands = "\ufdfa" // 18 characters once normalised
		longest := signup(strings.Repeat("a", 242)+"@example.com", strings.Repeat(expands, 64))
		longest.Name, longest.Phone = strings.Repeat(expands, 200), strings.Repeat("1", 40)
		longest.Avatar = "/" + strings.Repeat("a", 2047)
		_, err := accounts.Register(t.Context(), longest)
		must.Succeed(t, err)
		must.Succeed(t, logIn(t, accounts, longest.Email, rightPassword))
		must.Succeed(t, logIn(t, accounts, longest.Username, rightPassword))
	})
}

func TestBadProfileNamesItsField(t *testing.T) {
	for field, test := range map[string]struct {
		set func(*account.Profile, string)
		bad []string
	}{
		"email": {func(p *account.Profile, text string) { p.Email = text }, []string{
			"", "ada", "ada@", "@example.com", "a@b@example.com", "ada@example", "ada@-x.com", "ada@x..com",
			"ada@[127.0.0.1]",
			"Ada <ada@example.com>", `"a b"@example.com`, "a\u200bda@example.com", "ada\x00@example.com",
			"ada\xff@example.com",
			"ada@example.com\r\nBcc: x@example.com", strings.Repeat("a", 243) + "@example.com",
		}},
		"username": {func(p *account.Profile, text string) { p.Username = text }, []string{
			"a@b", "a＠b", "a\x00", "a\xff", "a\nb", "a\u200b", "a\u202eb", "a\u00adb", "a\u00a0b", "a\u3164",
			"a\ufe0f", "a\u2800",
			strings.Repeat("a", 65),
		}},
		"name": {
			func(p *account.Profile, text string) {
				p.Name = text
			}, []string{"a\x00", "a\xff", strings.Repeat("a", 201)},
		},
		"phone": {
			func(p *account.Profile, text string) { p.Phone = text }, []string{"1\x00", strings.Repeat("1", 41)},
		},
		"avatar": {
			func(p *account.Profile, text string) {
				p.Avatar = text
			}, []string{" JavaScript:x", "java\tscript:x", "data:text/html,x", strings.Repeat("a", 2049)},
		},
	} {
		for _, text := range test.bad {
			profile := account.Profile{Email: "ada@example.com"}
			test.set(&profile, text)
			if problems := profile.Apply(new(storage.User)); len(problems) != 1 || !problems.Has(field) {
				t.Errorf("%s %+q: problems = %v", field, text, problems)
			}
		}
	}
}
