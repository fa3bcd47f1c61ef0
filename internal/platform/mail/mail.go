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

// Message is one mail. One without a recipient is a decoy, and goes nowhere.
type Message struct {
	To      string `json:"to"`
	Subject string `json:"subject"`
	Body    string `json:"body"`
}

// Destination implements outbox.Addressed.
func (m Message) Destination() outbox.Destination { return DestinationOf(m.To) }

// DestinationOf groups mailboxes by their domain: a relay may stall on either.
func DestinationOf(address string) outbox.Destination {
	address, _ = withASCIIDomain(address) // A bad domain stays as it is, and its try reports it.
	return outbox.Destination{Group: strings.ToLower(domainOf(address)), Member: address}
}

// Limits suit a queue of mails. Relays allow one caller only so many connections.
var Limits = outbox.Limits{Total: 32, PerDestination: 1}

// Sender delivers messages.
type Sender struct {
	From *mail.Address
	// Host is this server's public name, by which it greets the relay.
	Host string
	// Relay is nil to write each mail as an .eml file into Folder.
	Relay  *Relay
	Folder string
}

// Deliver sends a message.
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
	// Quoted-printable keeps lines short and in seven bits, so it asks nothing of a relay.
	content, err := s.compose(id, message, gomail.EncodingQP)
	if err != nil {
		return err
	}
	// Not the machine's own name, which in a container is a bare id that relays refuse.
	helo := qualifiedName(s.Host, domainOf(s.From.Address))
	return s.Relay.send(ctx, envelope{helo: helo, from: s.From.Address, to: message.To, content: content})
}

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
	// Unencoded, so that the link can be copied from the file. Not the
	// library's "7bit", under which it quotes the body without saying so.
	content, err := s.compose(id, message, gomail.NoEncoding)
	if err != nil {
		return err
	}
	if err := os.MkdirAll(s.Folder, 0o700); err != nil {
		return err
	}
	// Renamed into place, so that whoever watches the folder never sees half a mail.
	draft := filepath.Join(s.Folder, "."+id)
	if err := os.WriteFile(draft, content, 0o600); err != nil {
		return err
	}
	return os.Rename(draft, filepath.Join(s.Folder, time.Now().UTC().Format("20060102-150405.000000-")+id+".eml"))
}
