package browser_test

import (
	"fmt"
	"os"
	"path/filepath"
	"testing"

	"github.com/latchkey/latchkey/conformance/browser"
	"github.com/latchkey/latchkey/conformance/harness"
)

func TestBranding(t *testing.T) {
	site := harness.SQLite(t)
	logo := filepath.Join(t.TempDir(), "logo.svg")
	const wideLogo = `<svg xmlns="http://www.w3.org/2000/svg" width="640" height="64"><rect width="640" height="64" rx="32" fill="#e8590c"/></svg>`
	if err := os.WriteFile(logo, []byte(wideLogo), 0o600); err != nil {
		t.Fatal(err)
	}
	const name = "Smith & <Daughters> Trading"
	for look, accent := range map[string][3]int{"pale": {255, 249, 219}, "vivid": {0, 255, 0}, "black": {0, 0, 0}} {
		t.Run(look, func(t *testing.T) {
			server := site.Start(t, harness.Env{
				"LATCHKEY_ISSUER": "", "LATCHKEY_SITE_NAME": name, "LATCHKEY_LOGO": logo,
				"LATCHKEY_ACCENT": fmt.Sprintf("#%02x%02x%02x", accent[0], accent[1], accent[2]),
			})
			tab := browser.New(t)
			tab.Open(t, server.Issuer+"/login")
			tab.Want(t, name)
			got := browser.Eval[string](t, tab, `[document.title, document.images[0].naturalWidth,
				getComputedStyle(document.querySelector("button")).backgroundColor].join("|")`)
			if want := fmt.Sprintf("Sign in · %s|640|rgb(%d, %d, %d)", name, accent[0], accent[1],
				accent[2]); got != want {
				t.Errorf("title, logo width and button colour: got %s, want %s", got, want)
			}
			tab.Inspect(t, "brand-"+look)
		})
	}
}
