package session

import "github.com/latchkey/latchkey/storage"

// RequiredAction is something that a signed-in user must do on the hosted pages before an app gets a code. It is
// returned as an error, so a caller that does not handle it issues nothing. Unlike the access policy, it does not
// affect live sessions, or logins that show no page.
type RequiredAction string

const (
	AcceptTerms    RequiredAction = "accept the terms of service"
	ChooseUsername RequiredAction = "choose a username"
)

func (a RequiredAction) Error() string { return "The user has to " + string(a) }

// CheckRequiredActions returns the user's first RequiredAction for an app's request that began at requestedAt, or nil.
// Every path that issues a code calls it. app is nil for a first-party app. It makes no query.
func (s *Service) CheckRequiredActions(subject Subject, app *storage.Client, requestedAt storage.Timestamp) error {
	switch user := subject.User; {
	case subject.Impersonator != nil: // Only the user can carry an action out.
	case !s.Terms.AcceptedFor(user, requestedAt):
		return AcceptTerms
	case app != nil && app.RequireUsername && user.Username == "":
		return ChooseUsername
	}
	return nil
}
