package authorization

import (
	"context"
	"errors"
	"time"

	"github.com/latchkey/latchkey/internal/access/session"
	"github.com/latchkey/latchkey/internal/platform/ticket"
	"github.com/latchkey/latchkey/storage"
)

const (
	// DeviceLife is how long a device code waits for its user.
	DeviceLife = 10 * time.Minute
	// PollInterval is how many seconds a device must leave between polls, at first.
	PollInterval = 5
	// pollSlack forgives a client that polls on time over a network that is not.
	pollSlack = time.Second

	devices ticket.Kind[Device] = "device code"
)

// ErrDeviceCodeUsed says that another poll has just got the tokens.
var ErrDeviceCodeUsed = errors.New("the device code has been used")

// DeviceAsk is what a device has asked for.
type DeviceAsk struct {
	Scope    []string `json:"scope"`
	Audience []string `json:"audience"`
	// AudienceNamed says that it named its audiences, and StepUp that it asked for a second factor.
	AudienceNamed bool `json:"audience_named,omitzero"`
	StepUp        bool `json:"step_up,omitzero"`
}

// Device is what a device code stands for.
type Device struct {
	DeviceAsk
	// AllowedClaims are the custom claims that the user was shown.
	AllowedClaims *storage.Lines  `json:"allowed_claims,omitzero"`
	Deadline      storage.Instant `json:"deadline"`
	Interval      int64           `json:"interval"`
	PolledAt      storage.Instant `json:"polled_at,omitzero"`
	// LastPoll is set until the poll at PolledAt has been repeated in the other style.
	LastPoll *poll `json:"last_poll,omitzero"`
	// SignInID is that of the browser which approved.
	SignInID string `json:"sign_in,omitzero"`
	Denied   bool   `json:"denied,omitzero"`
}

// StartDevice stores a device's request (RFC 8628 §3.1).
func (s *Store) StartDevice(
	ctx context.Context, client *storage.Client, asked DeviceAsk,
) (deviceCode, userCode string, err error) {
	deviceCode = ticket.NewSecret()
	// The row outlives the code, so that a late poll is told that it has expired.
	started := devices.New(deviceCode, client.ID, 2*DeviceLife, Device{
		DeviceAsk: asked, Deadline: storage.Now().Add(DeviceLife), Interval: PollInterval,
	})
	for err = storage.ErrDuplicate; errors.Is(err, storage.ErrDuplicate); {
		if userCode, err = newUserCode(); err == nil {
			started.Alias = s.aliasOf(userCode)
			err = s.insertWithin(ctx, s.quotaOf(ctx, client), started.Insert)
		}
	}
	return deviceCode, userCode, err
}

// FindDevice reads a device code, which may be past its deadline.
func (s *Store) FindDevice(ctx context.Context, deviceCode string) (*ticket.Ticket[Device], error) {
	return devices.Find(ctx, s.DB.Handle, deviceCode)
}

// poll is a device's request, and the answer that it got.
type poll struct {
	// InForm says that the client named itself in the form, and not by HTTP Basic.
	InForm  bool `json:"in_form,omitzero"`
	TooSoon bool `json:"too_soon,omitzero"`
}

// note counts a poll, and reports whether it came too soon. Go's x/oauth2 takes
// any error for a wrong style of authentication and asks again at once in the
// other, so such a pair is one poll.
func (d *Device) note(inForm bool, now storage.Instant) (tooSoon bool) {
	tooSoon = now < d.PolledAt.Add(time.Duration(d.Interval)*time.Second-pollSlack)
	if last := d.LastPoll; tooSoon && last != nil && last.InForm != inForm {
		d.LastPoll = nil
		return last.TooSoon
	}
	if tooSoon {
		d.Interval = min(d.Interval+PollInterval, int64(DeviceLife.Seconds()))
	}
	d.PolledAt, d.LastPoll = now, &poll{InForm: inForm, TooSoon: tooSoon}
	return tooSoon
}

// NotePoll counts the poll of a device that has to wait, and reports whether it came too soon.
func (s *Store) NotePoll(ctx context.Context, deviceCode string, inForm bool) (tooSoon bool, err error) {
	err = s.DB.InTx(ctx, func(ctx context.Context, tx storage.Handle) error {
		locked, err := devices.Find(ctx, tx, deviceCode)
		if err != nil {
			return err
		}
		tooSoon = locked.State.note(inForm, storage.Now())
		return locked.Save(ctx, tx)
	})
	return tooSoon, err
}

// RedeemDevice returns the step that spends a device code, or fails with ErrDeviceCodeUsed.
func RedeemDevice(found *ticket.Ticket[Device]) session.Redeem {
	return func(ctx context.Context, tx storage.Handle, _ string) error {
		err := found.Consume(ctx, tx)
		if errors.Is(err, storage.ErrNotFound) {
			return ErrDeviceCodeUsed
		}
		return err
	}
}
