package console

import (
	"fmt"
	"maps"
	"slices"

	"github.com/latchkey/latchkey/handlers/view"
	"github.com/latchkey/latchkey/internal/platform/refusal"
	"github.com/latchkey/latchkey/keys"
	"github.com/latchkey/latchkey/storage"
)

var (
	keysLink = link{"Keys", home + "/keys"}
	keysPage = load("keys.html")

	revocationEffects = map[storage.KeyState]string{
		storage.KeyPending: "It has not signed any tokens. A new key will replace it.",
		storage.KeyActive:  "Every token that it signed stops working, and the pending key takes over at once.",
		storage.KeyRetired: "Every token that it signed stops working.",
	}
)

func (v *visit) ring() *keys.Ring { return v.console.Sessions.Tokens.Ring }

// keyFamily is the keys of one algorithm, newest first.
type keyFamily struct {
	Algorithm string
	Published bool
	Keys      []view.Key
}

func listKeys(v *visit) error {
	stored, err := v.ring().List(v.Context())
	if err != nil {
		return err
	}
	byAlgorithm := map[string][]view.Key{}
	for _, key := range view.OfKeys(stored, v.console.KeyRotation) {
		byAlgorithm[key.Algorithm] = slices.Insert(byAlgorithm[key.Algorithm], 0, key)
	}
	families := view.All(slices.Sorted(maps.Keys(byAlgorithm)), func(algorithm string) keyFamily {
		return keyFamily{Algorithm: algorithm, Published: algorithm != string(keys.HS256), Keys: byAlgorithm[algorithm]}
	})
	return v.render(keysPage, screen{
		Title: "Keys",
		Lead: "A key is pending until verifiers know it, active while it signs, and retired until its last " +
			"token expires.", Body: families,
	})
}

func rotateKeys(v *visit) (form, error) {
	return form{
		screen: screen{Title: "Rotate the keys?", Trail: []link{keysLink},
			Lead: "Each pending key starts signing once verifiers have had time to fetch it. Nobody is " +
				"signed out."},
		Button: "Rotate keys",
		submit: func() (outcome, error) {
			return outcome{
				Path:   keysLink.Path,
				Notice: "The rotation was requested. Each pending key shows when it will start signing.",
			}, v.ring().Rotate(v.Context())
		},
	}, nil
}

func revokeKey(v *visit) (form, error) {
	stored, err := v.ring().List(v.Context())
	if err != nil {
		return form{}, err
	}
	i := slices.IndexFunc(stored, func(key *storage.Key) bool { return key.ID == v.PathValue("kid") })
	if i < 0 {
		return form{}, refusal.New(refusal.NotFound, "There is no key "+refusal.Quote(v.PathValue("kid")))
	}
	key := stored[i]
	lead := fmt.Sprintf("Do this only if the %s %s key %s has leaked. %s", key.State, key.Algorithm, key.ID,
		revocationEffects[key.State])
	if key.Algorithm == string(keys.HS256) && key.State != storage.KeyPending {
		lead += " Users have to sign in again, and that can include you."
	}
	return form{
		screen: screen{Title: "Revoke this key?", Lead: lead, Trail: []link{keysLink}}, Button: "Revoke key",
		Danger: true,
		submit: func() (outcome, error) {
			return outcome{Path: keysLink.Path, Notice: "The key was revoked."}, v.ring().Revoke(v.Context(), key.ID)
		},
	}, nil
}
