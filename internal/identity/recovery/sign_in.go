package recovery

import (
	"cmp"
	"context"
	"crypto/rand"
	"crypto/subtle"
	"errors"
	"fmt"
	"math/big"
	"strings"
	"time"
	"unicode"

	"golang.org/x/text/unicode/norm"

	"github.com/latchkey/latchkey/internal/identity/account"
	"github.com/latchkey/latchkey/internal/identity/credential"
	"github.com/latchkey/latchkey/internal/platform/audit"
	"github.com/latchkey/latchkey/internal/platform/mail"
	"github.com/latchkey/latchkey/internal/platform/refusal"
	"github.com/latchkey/latchkey/internal/platform/ticket"
	"github.com/latchkey/latchkey/storage"
)

const (
	// SignInPath is the page of a mailed sign-in link.
	SignInPath = "/login/email/link"

	signInLife = 15 * time.Minute
	// maxCodeTries holds even if the rate limits are off. After them only the link works.
	maxCodeTries = 5

	// signIns are found by the link's token, and by the challenge as their alias.
	signIns    ticket.Kind[mailedSignIn] = "mailed sign-in"
	challenges ticket.Kind[mailedSignIn] = "challenge of a mailed sign-in"
)

var (
	errEmailLoginOff = refusal.New(refusal.AccessDenied, "Signing in by email is switched off")
	errWrongCode     = refusal.New(refusal.BadCredentials, "The code is wrong, has expired or has been used")
)

type mailedSignIn struct {
	// Email is where it was mailed to, and AskedKey the key of the address as it was typed.
	Email    string `json:"email"`
	AskedKey string `json:"asked"`
	// CodeDigest cannot be tried against the million codes without the secret.
	CodeDigest string `json:"code"`
	Tries      int    `json:"tries"`
}

// Usable returns the refusal that says why nobody can sign in by email, or nil.
func (s *Service) Usable() error {
	if !s.EmailLogin {
		return errEmailLoginOff
	}
	return nil
}

func (s *Service) codeDigest(challenge, code string) string {
	digits := strings.Map(func(r rune) rune {
		if unicode.IsSpace(r) || r == '-' {
			return -1
		}
		return r
	}, norm.NFKC.String(code))
	return s.Accounts.Vault.Digest("mailed code " + challenge + " " + digits)
}

// RequestSignIn mails a code and a link, if the address has an account. The code works only with the
// challenge that is returned either way. The link leads to a page of ours, unless a checked URI is given.
func (s *Service) RequestSignIn(ctx context.Context, email, linkTo string) (challenge string, err error) {
	if err := s.Usable(); err != nil {
		return "", err
	}
	if err := account.RequireOpenAddress(ctx, s.DB.Handle, email, ""); err != nil {
		return "", err
	}
	number, err := rand.Int(rand.Reader, big.NewInt(1_000_000))
	if err != nil {
		return "", err
	}
	challenge, token, code := ticket.NewSecret(), ticket.NewSecret(), fmt.Sprintf("%06d", number)
	link := s.Issuer + SignInPath + "?token=" + token
	if strings.Contains(linkTo, "?") {
		link = linkTo + "&token=" + token
	} else if linkTo != "" {
		link = linkTo + "?token=" + token
	}
	send := func(ctx context.Context, tx storage.Handle, user *storage.User) error {
		stored := signIns.New(token, credential.MailedTickets, signInLife, mailedSignIn{
			Email: user.Email, AskedKey: account.EmailKey(email), CodeDigest: s.codeDigest(challenge, code),
		})
		stored.Alias, stored.UserID = challenges.Hash(challenge), user.ID
		if err := cmp.Or(stored.Insert(ctx, tx), keepJourney(ctx, tx, token)); err != nil {
			return err
		}
		takeover, err := s.Accounts.PlanTakeover(ctx, tx, user, signInClaim(nil))
		if err != nil {
			return err
		}
		return s.Mail.Add(ctx, tx, mail.Message{
			To: user.Email, Subject: "Sign in to " + s.Site,
			Body: "Your code for " + s.Site + " is " + code +
				"\n\nEnter it where you asked for it, or open this link. " +
				"Either works once, within 15 minutes:\n\n" + link + "\n\n" +
				strings.TrimSpace(takeover.Warning()+
					"\n\nNever pass the code on. If you did not ask for it, ignore this mail.") + "\n",
		}, signInLife)
	}
	return challenge, s.toOwner(ctx, "sign_in", email, unmanaged, send)
}

func signInClaim(confirmed account.Confirmation) account.Claim {
	return account.Claim{By: storage.ProvedByMailbox, Confirmed: confirmed}
}

func (s *Service) findSignIn(ctx context.Context, token string) (*ticket.Ticket[mailedSignIn], error) {
	if err := s.Usable(); err != nil {
		return nil, err
	}
	found, err := signIns.Find(ctx, s.DB.Handle, strings.TrimSpace(token))
	if errors.Is(err, storage.ErrNotFound) {
		return nil, ErrDeadLink
	}
	return found, err
}

// PeekSignIn describes a live sign-in link.
func (s *Service) PeekSignIn(ctx context.Context, token string) (Preview, error) {
	found, err := s.findSignIn(ctx, token)
	if err != nil {
		return Preview{}, err
	}
	return s.preview(ctx, found.UserID, found.State.Email, signInClaim(nil))
}

// MailedSignIn is the answer to a mail: its link's token, or its code and the challenge.
type MailedSignIn struct {
	Token     string `json:"token,omitzero" doc:"From the mailed link."`
	Challenge string `json:"challenge,omitzero" doc:"From the request, with the code."`
	Code      string `json:"code,omitzero" doc:"The six digits in the mail."`
}

// SignIn returns the proof of a mailbox, with any second factor. The mail is spent when a session is opened.
// It fails with an *account.Takeover if it would remove something, and that is not confirmed.
func (s *Service) SignIn(
	ctx context.Context, answer MailedSignIn, otp string, confirmed account.Confirmation,
) (*account.Proof, error) {
	var found *ticket.Ticket[mailedSignIn]
	var err error
	if answer.Token != "" {
		found, err = s.findSignIn(ctx, answer.Token)
	} else {
		found, err = s.checkCode(ctx, answer)
	}
	if err != nil {
		return nil, err
	}
	user, err := s.mailboxOwner(ctx, found, confirmed)
	if err != nil {
		return nil, err
	}
	return account.By(user, account.Way{Method: account.MethodEmail, TicketHash: found.Hash}, otp), nil
}

func (s *Service) checkCode(ctx context.Context, answer MailedSignIn) (*ticket.Ticket[mailedSignIn], error) {
	var problems refusal.Fields
	problems.Require("challenge", "Challenge", answer.Challenge)
	problems.Require("code", "The code", answer.Code)
	if err := cmp.Or(s.Usable(), problems.Err()); err != nil {
		return nil, err
	}
	alias, right := challenges.Hash(answer.Challenge), false
	found, err := signIns.FindAlias(ctx, s.DB.Handle, alias)
	if err == nil {
		err = s.DB.InTx(ctx, func(ctx context.Context, tx storage.Handle) (err error) {
			right, err = s.Accounts.Throttle.MailedCodes(found.State.AskedKey).Try(ctx, tx, func() (bool, error) {
				return s.tryCode(ctx, tx, alias, s.codeDigest(answer.Challenge, answer.Code))
			})
			return err
		})
	}
	if errors.Is(err, storage.ErrNotFound) || err == nil && !right {
		s.Accounts.Metrics.Logins.WithLabelValues(string(errWrongCode.Code)).Inc()
		return nil, errWrongCode
	}
	return found, refusal.Reword(err, refusal.Throttled, "Too many wrong codes; open the link in the mail instead")
}

func (s *Service) tryCode(ctx context.Context, tx storage.Handle, alias, digest string) (bool, error) {
	found, err := signIns.FindAlias(ctx, tx, alias)
	if err != nil {
		return false, err
	}
	if found.State.Tries >= maxCodeTries {
		return false, &refusal.Error{Code: refusal.Throttled, RetryAfter: time.Until(found.ExpiresAt.Time())}
	}
	// A decoy's code was mailed to nobody, and a lucky guess of it is wrong too.
	if subtle.ConstantTimeCompare([]byte(digest), []byte(found.State.CodeDigest)) == 1 && found.UserID != 0 {
		return true, nil
	}
	found.State.Tries++
	if err := found.Save(ctx, tx); err != nil {
		return false, err
	}
	return false,
		audit.Record(ctx, tx, audit.Event{Action: audit.LoginFailed, UserID: found.UserID, Detail: "invalid_code"})
}

// mailboxOwner returns the user, whose address is now verified. Whoever registered it in their name keeps no way in.
func (s *Service) mailboxOwner(
	ctx context.Context, found *ticket.Ticket[mailedSignIn], confirmed account.Confirmation,
) (user *storage.User, err error) {
	err = s.DB.InTx(ctx, func(ctx context.Context, tx storage.Handle) error {
		if user, err = account.LockWithRoles(ctx, tx, found.UserID); err != nil {
			return err
		}
		if user.Email != found.State.Email {
			return ErrDeadLink
		}
		if err := account.RequireUnmanaged(ctx, tx, user); err != nil || user.Disabled { // That is said at the login.
			return err
		}
		return s.Accounts.Prove(ctx, tx, user, signInClaim(confirmed))
	})
	if errors.Is(err, storage.ErrNotFound) {
		return nil, ErrDeadLink
	}
	return user, err
}
