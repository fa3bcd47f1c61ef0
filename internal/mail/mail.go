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

	"github.com/latchkey/latchkey/internal/outbox"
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
	at := strings.LastIndexByte(address, '@')
	return outbox.Destination{Group: strings.ToLower(address[at+1:]), Member: address}
}

// Limits suit a queue of mails. Relays allow one caller only so many connections.
var Limits = outbox.Limits{Total: 32, PerDestination: 1}

// Sender delivers messages.
type Sender struct {
	From *mail.Address
	// Relay is nil to write each mail as an .eml file into Folder.
	Relay  *Relay
	Folder string
}

// Deliver sends a message.
func (s *Sender) Deliver(ctx context.Context, id string, message Message) error {
	if message.To == "" {
		return nil
	}
	composed := gomail.NewMsg(gomail.WithNoDefaultUserAgent(), gomail.WithEncoding(s.encoding()))
	composed.FromMailAddress(s.From)
	composed.ToMailAddress(&mail.Address{Address: message.To})
	composed.Subject(message.Subject)
	composed.SetMessageIDWithValue(id + s.From.Address[strings.LastIndexByte(s.From.Address, '@'):])
	composed.SetGenHeader("Auto-Submitted", "auto-generated") // RFC 3834: no out-of-office replies
	composed.SetBodyString(gomail.TypeTextPlain, strings.ReplaceAll(message.Body, "\n", "\r\n"))
	if s.Relay != nil {
		return s.Relay.send(ctx, composed)
	}
	return s.save(id, composed)
}

// encoding keeps a file's link readable as it is, and asks nothing of a mail server.
// Not the library's "7bit", under which it quotes the body without saying so.
func (s *Sender) encoding() gomail.Encoding {
	if s.Relay == nil {
		return gomail.NoEncoding
	}
	return gomail.EncodingQP
}

func (s *Sender) save(id string, composed *gomail.Msg) error {
	var content bytes.Buffer
	if _, err := composed.WriteTo(&content); err != nil {
		return fmt.Errorf("%w: %w", outbox.ErrUndeliverable, err)
	}
	if err := os.MkdirAll(s.Folder, 0o700); err != nil {
		return err
	}
	// Renamed into place, so that whoever watches the folder never sees half a mail.
	draft := filepath.Join(s.Folder, "."+id)
	if err := os.WriteFile(draft, content.Bytes(), 0o600); err != nil {
		return err
	}
	return os.Rename(draft, filepath.Join(s.Folder, time.Now().UTC().Format("20060102-150405.000000-")+id+".eml"))
}
