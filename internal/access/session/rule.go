package session

import (
	"slices"
	"strings"

	"github.com/latchkey/latchkey/internal/identity/mfa"
	"github.com/latchkey/latchkey/internal/platform/refusal"
	"github.com/latchkey/latchkey/internal/platform/words"
	"github.com/latchkey/latchkey/storage"
)

// MFAMode says of whom every session needs a second factor.
type MFAMode string

// The modes.
const (
	MFAOptional MFAMode = "optional"
	MFAAdmins   MFAMode = "admins"
	MFARequired MFAMode = "required"
)

// Rule says who may have a client's sessions.
type Rule struct {
	// Roles, if there are any, are those of which the user needs one.
	Roles []string
	MFA   bool
}

// RuleOf returns a client's rule.
func RuleOf(c *storage.Client) Rule { return Rule{Roles: c.RequiredRoles, MFA: c.RequireMFA} }

// ErrSingleFactor refuses a sign-in that had no second factor where one is required.
var ErrSingleFactor = refusal.New(refusal.MFARequired, "A sign-in with a second factor is required")

func hasSecondFactor(methods []string) bool { return slices.Contains(methods, mfa.MethodMFA) }

// Admit says why a user who signed in by these methods cannot have a session under a rule. It
// is asked wherever a session is opened, refreshed or used.
func (s *Service) Admit(subject Subject, methods []string, rule Rule) error {
	if len(rule.Roles) > 0 && len(words.Common(rule.Roles, subject.User.Roles)) == 0 {
		return refusal.New(refusal.AccessDenied,
			"This app is only for users with the role "+strings.Join(rule.Roles, " or "))
	}
	needsFactor := rule.MFA || s.MFA == MFARequired || s.MFA == MFAAdmins && subject.Administers()
	if needsFactor && !hasSecondFactor(methods) {
		return ErrSingleFactor
	}
	return nil
}
