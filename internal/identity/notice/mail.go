package notice

import (
	"fmt"

	"github.com/latchkey/latchkey/internal/platform/mail"
)

// mailTemplates contain no user input. They contain no link either, because a security alert should not teach people to
// click on links.
var mailTemplates = map[Change]struct{ subject, body string }{
	PasswordChanged: {"Your %s account has a new password", "The password of your %s account was changed."},
	PasswordReset: {
		"Your %s account has a new password",
		"The password of your %s account was changed, with a link that was mailed to this address.",
	},
	PasswordRemoved: {
		"The password was removed from your %s account", "You can no longer sign in to %s with a password.",
	},
	TakenOver: {
		"The earlier ways into your %s account were removed",
		"Someone else may have set up your %s account. Now that you have shown that this address is yours, " +
			"the ways of signing in that they could have used were removed.",
	},
	EmailChanged:    {"Your email address for %s was changed", "Your %s account now uses another email address."},
	UsernameChanged: {"Your %s account has a new username", "The username of your %s account was changed."},
	TOTPAdded: {
		"An authenticator app was added to your %s account",
		"Your %s account now asks for a code from an authenticator app.",
	},
	TOTPRemoved: {
		"The authenticator app was removed from your %s account",
		"Your %s account no longer asks for a code from an authenticator app.",
	},
	RecoveryCodesRenewed: {
		"Your %s account has new recovery codes",
		"Your %s account has new recovery codes. The old ones no longer work.",
	},
	RecoveryCodeUsed: {
		"A recovery code was used for your %s account",
		"Someone signed in to your %s account with a recovery code.",
	},
	PasskeyAdded:   {"A passkey was added to your %s account", "A new passkey can now sign in to your %s account."},
	PasskeyRemoved: {"A passkey was removed from your %s account", "A passkey no longer signs in to your %s account."},
	IdentityLinked: {
		"Another account was linked to your %s account",
		"An account at another provider can now sign in to your %s account.",
	},
	IdentityUnlinked: {
		"An account was unlinked from your %s account",
		"An account at another provider no longer signs in to your %s account.",
	},
	FactorsReset: {
		"The second factors were removed from your %s account",
		"Any authenticator app, recovery codes and passkeys were removed from your %s account.",
	},
	FactorsReclaimed: {
		"The second factors were removed from your %s account",
		"Someone else may have set up your %s account. Now that you have shown that this address is yours, " +
			"the second factors that they could have added were removed.",
	},
}

func (n Notice) Mail(site string) mail.Message {
	text, known := mailTemplates[n.Change]
	if !known { // A replica of a newer release queued the notice.
		text.subject, text.body = "A change to your %s account",
			"The sign-in settings of your %s account were changed."
	}
	details, condition := "When: "+n.At.Time().Format("2 Jan 2006, 15:04 UTC"), "If this was not you"
	if n.ByOperator {
		details, condition = details+"\nBy: an administrator", "If you did not expect this"
	} else if n.IPAddress != "" {
		details += "\nFrom: " + n.IPAddress
	}
	return mail.Message{
		To: n.To, Subject: fmt.Sprintf(text.subject, site),
		Body: fmt.Sprintf(text.body, site) + "\n\n" + details + "\n\n" + condition +
			", contact the service's support at once.\n",
	}
}
