package page

import (
	"html/template"
	"net/url"
	"strings"

	"github.com/latchkey/latchkey/internal/identity/mfa"
)

// Enrollment is an authenticator app's key as a page shows it.
type Enrollment struct {
	Secret      string
	Groups      []string
	QRCode, URI template.URL
}

// EnrollmentOf vouches for the two URLs, which we made, in schemes that templates distrust.
func EnrollmentOf(e mfa.Enrollment) Enrollment {
	return Enrollment{Secret: e.Secret, Groups: e.Groups(), QRCode: template.URL(e.QRCode), URI: template.URL(e.URI)}
}

// RecoveryCodes are new codes as a page shows them.
type RecoveryCodes []string

// Download is the codes as a file.
func (r RecoveryCodes) Download() template.URL {
	return template.URL("data:text/plain," + url.PathEscape(strings.Join(r, "\n")+"\n"))
}
