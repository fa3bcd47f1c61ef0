package harness

import (
	"net/http"
	"time"

	"github.com/pquerna/otp/totp"

	"github.com/latchkey/latchkey/internal/testkit/must"
)

type Authenticator struct {
	Secret string `json:"secret"`
	// UsedCode is the code that was consumed to confirm the set-up.
	UsedCode      string   `json:"-"`
	RecoveryCodes []string `json:"recovery_codes"`
}

// Code returns the TOTP code for a number of 30-second steps from now. After Enroll, the code of step 1 works once.
func (a Authenticator) Code(t T, steps int) string {
	t.Helper()
	code, err := totp.GenerateCode(a.Secret, time.Now().Add(time.Duration(steps)*30*time.Second))
	must.Succeed(t, err)
	return code
}

func (p Person) Enroll(t T) Authenticator {
	t.Helper()
	app := Data[Authenticator](t, p.Call(t, "POST /api/auth/mfa/totp", map[string]string{"password": p.Password}),
		http.StatusOK)
	app.UsedCode = app.Code(t, 0)
	confirmed := p.Call(t, "POST /api/auth/mfa/totp/confirm", map[string]string{"otp": app.UsedCode})
	app.RecoveryCodes = Data[Authenticator](t, confirmed, http.StatusOK).RecoveryCodes
	return app
}
