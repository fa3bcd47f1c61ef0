package console

import (
	"fmt"
	"time"

	"github.com/latchkey/latchkey/handlers/view"
	"github.com/latchkey/latchkey/internal/access/hook"
	"github.com/latchkey/latchkey/internal/platform/refusal"
	"github.com/latchkey/latchkey/storage"
)

var (
	hooksLink = link{"Hooks", home + "/hooks"}
	hooksPage = load("hooks.html")
	hookPage  = load("hook.html")
)

func hookPath(id string) string { return hooksLink.Path + "/" + id }

func listHooks(r *request) error {
	all, err := r.console.Hooks.List(r.Context())
	if err != nil {
		return err
	}
	return r.render(hooksPage, pageData{
		Title: "Hooks", Lead: "A hook lets your own service add claims to tokens, or refuse a sign-up.", Body: all,
	})
}

func showHook(r *request) error {
	h, err := r.console.Hooks.Get(r.Context(), r.PathValue("id"))
	if err != nil {
		return err
	}
	return r.render(hookPage, pageData{
		Title: h.ID, Breadcrumbs: []link{hooksLink},
		Body: struct {
			Path string
			Rows []optionRow
		}{hookPath(h.ID), optionRows(hook.Options, h)},
		isCurrent: func(secret string) (bool, error) { return r.console.Hooks.HasSecret(h, secret), nil },
	})
}

func newHook(r *request) (form, error) {
	fields := fieldsFor(hook.Options, true)
	return form{
		Title: "New hook", Breadcrumbs: []link{hooksLink}, Template: optionsForm, Fields: fields, Button: "Add hook",
		Lead: "The hook is in use at once. Unless it fails open, its requests fail until it answers.",
		submit: func() (outcome, error) {
			h, err := r.console.Hooks.Create(r.Context(), r.actor(), fields.read(r))
			if err != nil {
				return outcome{}, err
			}
			return outcome{Path: hookPath(h.ID), Notice: "The hook was added.", Secret: h.Secret}, nil
		},
	}, nil
}

// withHook loads the hook that the path names, and passes it to the function that builds the form.
func withHook(describe func(*request, *storage.Hook) form) func(*request) (form, error) {
	return func(r *request) (form, error) {
		h, err := r.console.Hooks.Get(r.Context(), r.PathValue("id"))
		if err != nil {
			return form{}, err
		}
		f := describe(r, h)
		// An ID can be used again after a deletion.
		f.Version = append(f.Version, h.CreatedAt.Time().UTC().Format(time.RFC3339Nano))
		f.Breadcrumbs = []link{hooksLink, {h.ID, hookPath(h.ID)}}
		return f, nil
	}
}

func editHook(r *request, h *storage.Hook) form {
	fields := fieldsFor(hook.Options, false).withHelp("secret", view.OverlapWarning(h.OldUntil))
	return form{
		Title: "Edit hook", Template: optionsForm, Fields: fields, Initial: fields.valuesOf(h), Button: "Save",
		submit: func() (outcome, error) {
			_, err := r.console.Hooks.Update(r.Context(), r.actor(), h.ID, fields.read(r))
			return outcome{Path: hookPath(h.ID), Notice: "The hook was saved."}, err
		},
	}
}

func testHook(r *request, h *storage.Hook) form {
	return form{
		Title: "Test this hook?", Lead: "It is asked about test@example.com. Nothing is issued or created.",
		Button: "Test hook",
		submit: func() (outcome, error) {
			result, err := r.console.Hooks.Test(r.Context(), r.actor(), h.ID, "")
			if err == nil && !result.OK {
				err = refusal.New(refusal.Invalid, "The hook failed: "+result.Result)
			}
			// The notice travels in a cookie.
			return outcome{Path: hookPath(h.ID), Notice: fmt.Sprintf("The hook answered: %.400s", result.Result)}, err
		},
	}
}

func rotateHookSecret(r *request, h *storage.Hook) form {
	f := r.rotationForm(secretRotation{
		name: h.ID, path: hookPath(h.ID), oldUntil: h.OldUntil,
		rotate: func(overlap time.Duration) (string, error) {
			rotated, err := r.console.Hooks.RotateSecret(r.Context(), r.actor(), h.ID, overlap)
			if err != nil {
				return "", err
			}
			return rotated.Secret, nil
		},
	})
	f.Version = []string{string(h.Sealed)}
	return f
}

func deleteHook(r *request, h *storage.Hook) form {
	return form{
		Title: "Delete this hook?", Lead: "New tokens no longer get its claims, and it no longer refuses anyone.",
		Version: versionOf(hook.Options, h), Button: "Delete hook", Danger: true,
		submit: func() (outcome, error) {
			return outcome{Path: hooksLink.Path, Notice: "The hook " + h.ID + " was deleted."},
				r.console.Hooks.Delete(r.Context(), r.actor(), h.ID)
		},
	}
}
