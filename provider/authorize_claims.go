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

// ACRValues are the supported values of the acr claim, weakest first.
var ACRValues = []string{token.SingleFactor, token.MultiFactor}

var errUnmetACR = &fosite.RFC6749Error{ // RFC 9470 §5
	ErrorField: "unmet_authentication_requirements", CodeField: http.StatusBadRequest,
	DescriptionField: "An essential acr must be one of " + strings.Join(ACRValues, ", ") + ".",
}

// claimsParameter is the claims request parameter (OpenID Connect Core §5.5).
type claimsParameter struct {
	IDToken  map[string]claimRequest `json:"id_token"`
	UserInfo map[string]claimRequest `json:"userinfo"`
}

type claimRequest struct {
	Essential bool             `json:"essential"`
	Value     jsontext.Value   `json:"value"`
	Values    []jsontext.Value `json:"values"`
}

// stringValues returns the requested values. A value that is not a string gets a prefix, so that it matches nothing.
func (r claimRequest) stringValues() (texts []string) {
	for _, value := range append([]jsontext.Value{r.Value}, r.Values...) {
		if text, err := jsontext.AppendUnquote(nil, value); err == nil {
			texts = append(texts, string(text))
		} else if len(value) > 0 && value.Kind() != 'n' {
			texts = append(texts, "json:"+string(value))
		}
	}
	return texts
}

// parseClaims reads the claims and acr_values parameters into the Authorization.
func (a *Authorization) parseClaims() error {
	var parsed claimsParameter
	if text := a.Parameters.Get("claims"); text != "" && slices.Contains(a.Scope, token.ScopeOpenID) {
		if json.Unmarshal([]byte(text), &parsed) != nil {
			return fosite.ErrInvalidRequest.WithHint("The parameter claims must be a JSON object of claim requests.")
		}
	}
	a.requestClaims(token.InIDToken, parsed.IDToken)
	a.requestClaims(token.InUserInfo, parsed.UserInfo)
	if subjects := parsed.IDToken["sub"].stringValues(); len(subjects) > 0 { // §5.5.1
		if a.HintedSubject != "" && a.HintedSubject != subjects[0] {
			return fosite.ErrInvalidRequest.WithHint("The claims and the id_token_hint name different users.")
		}
		a.HintedSubject = subjects[0]
	}

	acr := parsed.IDToken["acr"]
	classes := acr.stringValues()
	known := set.Intersect(ACRValues, classes)
	if acr.Essential && len(classes) > 0 && len(known) == 0 { // §5.5.1.1
		return errUnmetACR
	}
	if len(known) == 0 || !acr.Essential {
		known = set.Intersect(ACRValues, append(classes, strings.Fields(a.Parameters.Get("acr_values"))...))
	}
	a.stepUp = isStepUp(known)
	if acr.Essential && slices.Equal(known, []string{token.SingleFactor}) {
		a.requested = append(a.requested, token.OnlySingleFactor)
	}
	return nil
}

// isStepUp reports whether acr values demand a second factor. Any listed value satisfies a request, so this is true
// only if MultiFactor is the only supported value in the list.
func isStepUp(values []string) bool {
	return slices.Equal(set.Intersect(ACRValues, values), []string{token.MultiFactor})
}

// requestClaims records the claims that the client's scopes cover. Other claims are silently ignored (§5.5.1).
func (a *Authorization) requestClaims(target token.ClaimTarget, claims map[string]claimRequest) {
	for _, name := range slices.Sorted(maps.Keys(claims)) {
		if slices.Contains(a.Client.Scopes, token.ScopeOf(name)) {
			a.requested = a.requested.With(target, name)
		}
	}
}

// ConsentScopes returns the scopes for the consent page: the requested scopes, and those of claims requested by name.
func (a *Authorization) ConsentScopes() []string {
	return append(slices.Clone(a.Scope), set.Without(a.requested.Scopes(), a.Scope)...)
}
