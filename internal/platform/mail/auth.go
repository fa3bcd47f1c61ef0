package mail

import (
	"crypto/tls"
	"encoding/base64"
	"errors"
	"fmt"
	"net/textproto"
	"slices"
	"strings"

	"github.com/wneessen/go-mail/smtp"
)

type mechanism struct {
	name string
	auth smtp.Auth
}

// mechanisms lists the SMTP AUTH mechanisms, most reliable first. Challenge-response comes last: relays offer it even
// when their hashed passwords cannot support it, and it adds no protection under TLS.
func (r *Relay) mechanisms(state *tls.ConnectionState) []mechanism {
	all := []mechanism{
		{"PLAIN", smtp.PlainAuth("", r.user, r.password, r.host, r.security == noTLS)},
		{"LOGIN", smtp.LoginAuth(r.user, r.password, r.host, r.security == noTLS)},
		{"CRAM-MD5", smtp.CRAMMD5Auth(r.user, r.password)},
		{"SCRAM-SHA-256", smtp.ScramSHA256Auth(r.user, r.password)},
		{"SCRAM-SHA-1", smtp.ScramSHA1Auth(r.user, r.password)},
		{"NTLM", smtp.NTLMAuth(r.user, r.password, "")},
	}
	if state == nil {
		return all
	}
	return append(all,
		mechanism{"SCRAM-SHA-256-PLUS", smtp.ScramSHA256PlusAuth(r.user, r.password, state)},
		mechanism{"SCRAM-SHA-1-PLUS", smtp.ScramSHA1PlusAuth(r.user, r.password, state)})
}

// authenticate tries one mechanism. If that fails, the next delivery attempt uses the next mechanism. Trying them all
// at once with a wrong password would get this server banned sooner.
func (r *Relay) authenticate(client *smtp.Client) error {
	if !r.hasCredentials {
		return nil
	}
	_, offered := client.Extension("AUTH")
	state, _ := client.GetTLSConnectionState() // nil without TLS
	usable := slices.DeleteFunc(r.mechanisms(state), func(m mechanism) bool {
		return !slices.Contains(strings.Fields(strings.ToUpper(offered)), m.name)
	})
	if len(usable) == 0 {
		if encrypts, _ := client.Extension("STARTTLS"); encrypts && r.security == noTLS {
			return errors.New("the relay takes no password without TLS: add ?tls=on to LATCHKEY_SMTP_URL")
		}
		return fmt.Errorf("LATCHKEY_SMTP_URL has a password, but the relay takes none (it offers AUTH %q)", offered)
	}
	index := r.mechanismIndex.Load()
	chosen := usable[index%int64(len(usable))]
	err := client.Auth(chosen.auth)
	if err == nil {
		return nil
	}
	// Advance after a 4xx reply too, because some relays use it for a mechanism that is not configured.
	r.mechanismIndex.CompareAndSwap(index, index+1)
	advice := ""
	if reply, ok := errors.AsType[*textproto.Error](err); ok && reply.Code >= 500 {
		advice = "; check the user and password in LATCHKEY_SMTP_URL, and percent-encode a % in them as %25"
	}
	return fmt.Errorf("AUTH %s: %s%s", chosen.name, r.withoutPassword(err.Error()), advice)
}

// withoutPassword redacts the password from a relay's reply, which may quote the rejected command.
func (r *Relay) withoutPassword(reply string) string {
	if r.password == "" {
		return reply
	}
	encode := func(text string) string { return base64.StdEncoding.EncodeToString([]byte(text)) }
	const hidden = "[password]"
	return strings.NewReplacer(
		encode("\x00"+r.user+"\x00"+r.password), hidden, encode(r.password), hidden,
		r.password, hidden, strings.Trim(fmt.Sprintf("%q", r.password), `"`), hidden,
	).Replace(reply)
}
