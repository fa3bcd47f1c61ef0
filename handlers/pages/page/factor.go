package page

import (
	"html/template"
	"net/url"
	"strings"

	"github.com/latchkey/latchkey/internal/identity/mfa"
)

// Enrollment is the template data for setting up an authenticator app.
type Enrollment struct {
	Secret      string
	Groups      []string
	QRCode, URI template.URL
}

// EnrollmentOf marks the data: and otpauth: URLs as safe, or html/template would reject them. The server built both.
func EnrollmentOf(e mfa.Enrollment) Enrollment {
	return Enrollment{Secret: e.Secret, Groups: e.Groups(), QRCode: template.URL(e.QRCode), URI: template.URL(e.URI)}
}

type RecoveryCodes []string

// Download returns a data: URL of the codes as a text file.
func (r RecoveryCodes) Download() template.URL {
	return template.URL("data:text/plain," + url.PathEscape(strings.Join(r, "\n")+"\n"))
}
