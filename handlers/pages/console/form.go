package console

import (
	"net/http"
	"net/url"
	"slices"
	"strings"

	"github.com/latchkey/latchkey/handlers/pages/page"
	"github.com/latchkey/latchkey/handlers/web"
	"github.com/latchkey/latchkey/internal/identity/role"
)

// form is a page that makes one change. GET shows it, and POST submits it.
type form struct {
	screen
	// Template renders the fields. If it is nil, the form only asks for confirmation.
	Template page.Template
	Initial  url.Values
	Button   string
	Danger   bool
	// Fields is extra data for Template.
	Fields any
	submit func() (outcome, error)
}

func (f form) HasFields() bool { return f.Template != nil }

// Fingerprints lets the POST handler tell which fields were edited.
func (f form) Fingerprints() string { return page.Fingerprints(f.Initial) }

func (f form) Action() string { return f.visit.URL.EscapedPath() }

// Cancel returns the path of the parent page, or of the overview if the user may not open the parent.
func (f form) Cancel() string {
	if parent := f.Trail[len(f.Trail)-1].Path; f.visit.may(sectionOf(parent).needs) {
		return parent
	}
	return home
}

// option is a checkbox or a radio button.
type option struct {
	// Label defaults to the value.
	Value, Label, Help string
	Checked, Disabled  bool
}

// group is the input of the "group" template: options that share a name.
type group struct {
	page.Field
	Options []option
}

// Group marks the options that are selected in the form's values as checked.
func (f form) Group(field page.Field, options []option) group {
	options = slices.Clone(options)
	for i := range options {
		options[i].Checked = slices.Contains(f.visit.PostForm[field.Name], options[i].Value)
	}
	return group{field, options}
}

var confirmPage = load("form.html")

func loadForm(name string) page.Template {
	return page.Load(templates, "frame.html", "parts.html", "form.html", name)
}

func (k *Console) form(path string, anyOf role.Need, describe func(*visit) (form, error)) []web.Route {
	handle := k.requirePermission(anyOf, func(v *visit) error {
		f, err := describe(v)
		if err != nil {
			return err
		}
		if v.Method != http.MethodPost {
			v.PostForm = f.Initial
			return v.show(f)
		}
		if v.edits, err = page.MergeEdits(v.Call, f.Initial); err == nil {
			var done outcome
			if done, err = f.submit(); err == nil {
				return v.finish(done)
			}
		}
		if f.Problem, err = page.SplitRefusal(err); err != nil {
			return err
		}
		return v.show(f)
	})
	return []web.Route{page.Get(home+path, handle), k.Post(home+path, handle, "roles", "grants", "server_permissions")}
}

func (v *visit) show(f form) error {
	f.visit = v
	f.Body = f
	if !f.HasFields() {
		return v.render(confirmPage, f.screen)
	}
	return v.render(f.Template, f.screen)
}

func (v *visit) text(name string) string { return strings.TrimSpace(v.Form.Get(name)) }

// edited returns a field's text, or nil if the user did not change it.
func (v *visit) edited(name string) *string {
	if !v.edits.Edited(name) {
		return nil
	}
	return new(v.text(name))
}

func (v *visit) checked(name string) bool { return v.Form.Get(name) != "" }

func (v *visit) words(name string) []string { return strings.Fields(v.Form.Get(name)) }

func checkboxValue(on bool) []string {
	if on {
		return []string{"on"}
	}
	return nil
}

func lines(words []string) []string { return []string{strings.Join(words, "\n")} }

// linesOf returns a field's lines that are not blank.
func (v *visit) linesOf(name string) (found []string) {
	for line := range strings.Lines(v.Form.Get(name)) {
		if line = strings.TrimSpace(line); line != "" {
			found = append(found, line)
		}
	}
	return found
}
