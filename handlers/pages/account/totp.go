package account

import (
	"github.com/latchkey/latchkey/handlers/pages/page"

	"github.com/latchkey/latchkey/internal/identity/mfa"
	"github.com/latchkey/latchkey/internal/platform/refusal"
)

const newCodesPath = "/account/recovery-codes/new"

var (
	totpPage  = load("totp.html")
	codesPage = load("codes.html")
)

func beginTOTP(v *visit) (form, error) {
	return form{
		Title: "Set up an authenticator app", Lead: "You will then be asked for its code when you sign in.",
		Inputs: []input{passwordInput},
		Button: "Continue",
		submit: func() error {
			enrollment, err := v.pages.Sessions.Factors.Begin(v.Context(), v.User, v.Form.Get("password"))
			if err != nil {
				return err
			}
			return showEnrollment(v, enrollment, nil)
		},
	}, nil
}

func showEnrollment(v *visit, enrollment mfa.Enrollment, problem *refusal.Error) error {
	return v.render(totpPage, "Set up an authenticator app", problem, page.EnrollmentOf(enrollment))
}

func confirmTOTP(v *visit) error {
	factors := v.pages.Sessions.Factors
	codes, err := factors.Confirm(v.Context(), mfa.Confirmation{
		UserID: v.User.ID, SessionID: v.Session.ID, Code: v.Form.Get("otp"), Secret: v.Form.Get("secret"),
	})
	if err == nil {
		return handOver(v, "Your authenticator app is set up, and your other sessions have ended.", codes)
	}
	if !refusal.Is(err, refusal.Invalid) && !refusal.Is(err, refusal.Throttled) {
		return v.finish("", err)
	}
	// The form brings the secret back: the stored one is shown for the password only.
	problem := refusal.From(err)
	enrollment, err := factors.Describe(v.User, v.Form.Get("secret"))
	if err != nil {
		return v.finish("", err)
	}
	return showEnrollment(v, enrollment, problem)
}

func renewCodes(v *visit) (form, error) {
	return form{
		Title: "Get new recovery codes", Lead: "The codes that you have now will stop working.",
		Inputs: []input{passwordInput}, Button: "Get new codes",
		submit: func() error {
			codes, err := v.pages.Sessions.Factors.RenewRecoveryCodes(v.Context(), v.User, v.Form.Get("password"))
			if err != nil {
				return err
			}
			return handOver(v, "Your old codes no longer work.", codes)
		},
	}, nil
}

func handOver(v *visit, notice string, codes []string) error {
	return v.flash().Redirect(v.Call, newCodesPath, page.Outcome{Notice: notice, RecoveryCodes: codes})
}

func showNewCodes(v *visit) error {
	codes := v.flash().Take(v.Call).RecoveryCodes
	if len(codes) == 0 {
		return v.pages.Redirect(v.Call, v.section.Path)
	}
	return v.render(codesPage, "Save your recovery codes", nil, page.RecoveryCodes(codes))
}

func removeTOTP(v *visit) (form, error) {
	return form{
		Title:  "Remove your authenticator app?",
		Lead:   "You will no longer be asked for a code, and your recovery codes will stop working.",
		Inputs: []input{passwordInput}, Button: "Remove the app", Dangerous: true,
		Notice: "Your authenticator app is removed.",
		submit: func() error { return v.pages.Sessions.Factors.Remove(v.Context(), v.User, v.Form.Get("password")) },
	}, nil
}
