package account

import (
	"net/http"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/latchkey/latchkey/handlers/view"
	"github.com/latchkey/latchkey/internal/platform/i18n"
)

var deleteForm = form{
	Title: i18n.T("account.delete.title"), Lead: i18n.T("account.delete.lead"), Button: i18n.T("account.delete.button"),
	Inputs: []input{passwordInput}, Dangerous: true,
}

// downloadData answers a link, so that an old tab or a reload needs no care. Another site can make a browser follow
// that link, but cannot read the file.
func downloadData(r *request) error {
	export, err := r.pages.UserData.Export(r.Context(), r.User)
	if err != nil {
		return r.refuse(err)
	}
	body, err := json.Marshal(view.OfUserData(export), jsontext.WithIndent("  "), jsontext.AllowInvalidUTF8(true))
	if err != nil {
		return err
	}
	r.Writer.Header().Set("Content-Disposition", `attachment; filename="account.json"`)
	r.WriteBody(http.StatusOK, "application/json", body)
	return nil
}

func deleteAccount(r *request) (form, error) {
	f := deleteForm
	f.submit = func() error {
		if err := r.pages.Accounts.DeleteOwn(r.Context(), r.User, r.PostForm.Get("password")); err != nil {
			return err
		}
		// The cookie no longer opens anything. If it were cleared, a double click could not get this response again.
		return r.pages.RedirectToLogin(r.Call, "", i18n.T("account.delete.done"))
	}
	return f, r.pages.Accounts.CheckSelfDelete(r.Context(), r.User)
}
