// Package mail sends plain-text mail over SMTP, or writes it to a folder.
package mail

import (
	"bytes"
	"context"
	"fmt"
	"net/mail"
	"os"
	"path/filepath"
	"strings"
	"time"

	gomail "github.com/wneessen/go-mail"

	"github.com/latchkey/latchkey/internal/platform/outbox"
)

// Message is one mail. A message without a recipient is a decoy, and is never sent.
type Message struct {
	To      string `json:"to"`
	Subject string `json:"subject"`
	Body    string `json:"body"`
}

func (m Message) Destination() outbox.Destination { return DestinationOf(m.To) }

// DestinationOf groups mailboxes by domain, because a relay may stall on one mailbox or on a whole domain.
func DestinationOf(address string) outbox.Destination {
	address, _ = withASCIIDomain(address) // An invalid domain stays unchanged, and Deliver reports it.
	return outbox.Destination{Group: strings.ToLower(domainOf(address)), Member: address}
}

// Limits are the concurrency limits for a mail queue. Relays limit the connections that one client may open.
var Limits = outbox.Limits{Total: 32, PerDestination: 1}

type Sender struct {
	From *mail.Address
	// Host is this server's public name, which is sent in EHLO.
	Host string
	// If Relay is nil, each mail is written to Folder as an .eml file.
	Relay  *Relay
	Folder string
}

func (s *Sender) Deliver(ctx context.Context, id string, message Message) error {
	if message.To == "" {
		return nil
	}
	if s.Relay == nil {
		return s.save(id, message)
	}
	var err error
	if message.To, err = withASCIIDomain(message.To); err != nil {
		return fmt.Errorf("%w: %w", outbox.ErrUndeliverable, err)
	}
	// Quoted-printable keeps lines short and 7-bit, so the relay needs no extension.
	content, err := s.compose(id, message, gomail.EncodingQP)
	if err != nil {
		return err
	}
	return s.Relay.send(ctx, envelope{helo: s.helo(), from: s.From.Address, to: message.To, content: content})
}

// helo never uses the machine's own host name, because in a container that is a bare ID that relays reject.
func (s *Sender) helo() string { return qualifiedName(s.Host, domainOf(s.From.Address)) }

func (s *Sender) compose(id string, message Message, encoding gomail.Encoding) ([]byte, error) {
	composed := gomail.NewMsg(gomail.WithNoDefaultUserAgent(), gomail.WithEncoding(encoding))
	composed.FromMailAddress(s.From)
	composed.ToMailAddress(&mail.Address{Address: message.To})
	composed.Subject(message.Subject)
	composed.SetMessageIDWithValue(id + "@" + domainOf(s.From.Address))
	composed.SetGenHeader("Auto-Submitted", "auto-generated") // RFC 3834: no out-of-office replies
	composed.SetBodyString(gomail.TypeTextPlain, strings.ReplaceAll(message.Body, "\n", "\r\n"))
	var content bytes.Buffer
	if _, err := composed.WriteTo(&content); err != nil {
		return nil, fmt.Errorf("%w: %w", outbox.ErrUndeliverable, err)
	}
	return content.Bytes(), nil
}

func (s *Sender) save(id string, message Message) error {
	// The body is not encoded, so that a link can be copied from the file. The library's "7bit" would not do, because
	// it applies quoted-printable without declaring it.
	content, err := s.compose(id, message, gomail.NoEncoding)
	if err != nil {
		return err
	}
	if err := os.MkdirAll(s.Folder, 0o700); err != nil {
		return err
	}
	// Write and then rename, so that a program that watches the folder never sees a partial mail.
	tempFile := filepath.Join(s.Folder, "."+id)
	if err := os.WriteFile(tempFile, content, 0o600); err != nil {
		return err
	}
	return os.Rename(tempFile, filepath.Join(s.Folder, time.Now().UTC().Format("20060102-150405.000000-")+id+".eml"))
}
