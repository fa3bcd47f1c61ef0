package provider

import (
	"maps"
	"net/http"
	"slices"
	"strings"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"
	"github.com/ory/fosite"

	"github.com/latchkey/latchkey/internal/access/token"
	"github.com/latchkey/latchkey/internal/platform/set"
)

// ACRValues are the values of acr, the weakest first.
var ACRValues = []string{token.SingleFactor, token.MultiFactor}

var errUnmetACR = &fosite.RFC6749Error{ // RFC 9470 §5
	ErrorField: "unmet_authentication_requirements", CodeField: http.StatusBadRequest,
	DescriptionField: "An essential acr must be one of " + strings.Join(ACRValues, ", ") + ".",
}

// claimsParameter is OpenID Connect Core §5.5.
type claimsParameter struct {
	IDToken  map[string]claimRequest `json:"id_token"`
	UserInfo map[string]claimRequest `json:"userinfo"`
}

type claimRequest struct {
	Essential bool             `json:"essential"`
	Value     jsontext.Value   `json:"value"`
	Values    []jsontext.Value `json:"values"`
}

// texts returns the values that are asked for. One that is no string stays JSON, and so matches nothing.
func (r claimRequest) texts() (texts []string) {
	for _, value := range append([]jsontext.Value{r.Value}, r.Values...) {
		if text, err := jsontext.AppendUnquote(nil, value); err == nil {
			texts = append(texts, string(text))
		} else if len(value) > 0 && value.Kind() != 'n' {
			texts = append(texts, "json:"+string(value))
		}
	}
	return texts
}

// readClaims settles what the parameters claims and acr_values ask for.
func (a *Authorization) readClaims() error {
	var asked claimsParameter
	if text := a.Parameters.Get("claims"); text != "" && slices.Contains(a.Scope, token.ScopeOpenID) {
		if json.Unmarshal([]byte(text), &asked) != nil {
			return fosite.ErrInvalidRequest.WithHint("The parameter claims must be a JSON object of claim requests.")
		}
	}
	a.requestClaims(token.InIDToken, asked.IDToken)
	a.requestClaims(token.InUserInfo, asked.UserInfo)
	if subjects := asked.IDToken["sub"].texts(); len(subjects) > 0 { // §5.5.1
		if a.HintedSubject != "" && a.HintedSubject != subjects[0] {
			return fosite.ErrInvalidRequest.WithHint("The claims and the id_token_hint name different users.")
		}
		a.HintedSubject = subjects[0]
	}

	acr := asked.IDToken["acr"]
	classes := acr.texts()
	known := set.Common(ACRValues, classes)
	if acr.Essential && len(classes) > 0 && len(known) == 0 { // §5.5.1.1
		return errUnmetACR
	}
	if len(known) == 0 || !acr.Essential {
		known = set.Common(ACRValues, append(classes, strings.Fields(a.Parameters.Get("acr_values"))...))
	}
	a.stepUp = isStepUp(known)
	if acr.Essential && slices.Equal(known, []string{token.SingleFactor}) {
		a.requested = append(a.requested, token.OnlySingleFactor)
	}
	return nil
}

// isStepUp reports whether acr values ask for a second factor. Any
// of the values will do, so only a request for nothing less does.
func isStepUp(values []string) bool {
	return slices.Equal(set.Common(ACRValues, values), []string{token.MultiFactor})
}

// requestClaims notes the claims whose scopes the client has. The rest are left out without an error (§5.5.1).
func (a *Authorization) requestClaims(place token.Place, claims map[string]claimRequest) {
	for _, name := range slices.Sorted(maps.Keys(claims)) {
		if slices.Contains(a.Client.Scopes, token.ScopeOf(name)) {
			a.requested = a.requested.With(place, name)
		}
	}
}

// Asked returns the scopes that the user is asked about: the request's, and those of the claims that it names.
func (a *Authorization) Asked() []string {
	return append(slices.Clone(a.Scope), set.Without(a.requested.Scopes(), a.Scope)...)
}
