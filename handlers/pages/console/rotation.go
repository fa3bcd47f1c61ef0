package console

import (
	"fmt"
	"net/url"
	"strconv"
	"time"

	"github.com/latchkey/latchkey/handlers/view"
	"github.com/latchkey/latchkey/internal/platform/refusal"
	"github.com/latchkey/latchkey/internal/platform/rotation"
	"github.com/latchkey/latchkey/storage"
)

var secretForm = loadForm("rotate_secret.html")

// secretRotation describes the form that gives a client, a webhook or a SCIM connection a new secret.
type secretRotation struct {
	// name and path are those of what has the secret.
	name, path string
	// oldUntil is when the overlap of the last rotation ends.
	oldUntil storage.Timestamp
	rotate   func(overlap time.Duration) (secret string, err error)
}

func (r *request) rotationForm(of secretRotation) form {
	warning := view.OverlapWarning(of.oldUntil)
	return form{
		Title: "Rotate the secret?", Lead: of.name + " gets a new secret, which you must copy from the next page.",
		Warnings: warnIf(warning != "", warning),
		Template: secretForm, Initial: url.Values{"overlap": {"24"}}, Button: "Rotate secret",
		submit: func() (outcome, error) {
			hours, err := strconv.ParseUint(r.text("overlap"), 10, 16)
			if err != nil {
				return outcome{}, refusal.InvalidField("overlap",
					fmt.Sprintf("Overlap must be from 0 to %.0f whole hours", rotation.MaxOverlap.Hours()))
			}
			secret, err := of.rotate(time.Duration(hours) * time.Hour)
			return outcome{Path: of.path, Notice: "The secret was rotated.", Secret: secret}, err
		},
	}
}
