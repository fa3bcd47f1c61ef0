package provider

import (
	"cmp"
	"context"
	"errors"
	"maps"
	"net/http"
	"net/url"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"unicode"

	"github.com/go-json-experiment/json/jsontext"
	"github.com/ory/fosite"

	"github.com/latchkey/latchkey/internal/access/authorization"
	"github.com/latchkey/latchkey/internal/access/client"
	"github.com/latchkey/latchkey/internal/access/diagnosis"
	"github.com/latchkey/latchkey/internal/access/session"
	"github.com/latchkey/latchkey/internal/access/token"
	"github.com/latchkey/latchkey/internal/platform/refusal"
	"github.com/latchkey/latchkey/storage"
)

const (
	// maxRequestBytes keeps the answer, which repeats the state, within the URLs that proxies take.
	maxRequestBytes = 4096
	maxNonceBytes   = 512
)

var (
	digestPattern = regexp.MustCompile(`^[A-Za-z0-9_-]{43}$`)

	// keptParameters are those that have an effect. The rest are ignored (RFC 6749 §3.1).
	keptParameters = []string{
		"client_id", "redirect_uri", "response_type", "response_mode", "scope", "state", "audience", "resource",
		"code_challenge", "code_challenge_method", "nonce", "prompt", "max_age", "login_hint", "acr_values", "claims",
		"upstream", "kc_idp_hint", keyParameter,
	}
)

// Authorization is a valid request for a code.
type Authorization struct {
	Client          *storage.Client
	Scope, Audience []string
	RedirectURI     string

	authorization.Request
	request   fosite.AuthorizeRequester
	requested token.Requested
	// stepUp says that the request asks for a second factor.
	stepUp bool
	// asked is the request as the access policy sees it.
	asked             session.Request
	needsSecondFactor bool
}

// LoginHint is the name that the client expects the user to sign in with.
func (a *Authorization) LoginHint() string { return a.Parameters.Get("login_hint") }

// Upstream is the provider that the client expects the user to sign in with. Keycloak's name for it works too.
func (a *Authorization) Upstream() string {
	return cmp.Or(a.Parameters.Get("upstream"), a.Parameters.Get("kc_idp_hint"))
}

// LimitsAge reports whether an old sign-in, here or at a provider, may not do.
func (a *Authorization) LimitsAge() bool { return a.prompts("login") || a.Parameters.Has("max_age") }

func (a *Authorization) prompts(value string) bool {
	return slices.Contains(strings.Fields(a.Parameters.Get("prompt")), value)
}

// Authorize checks a request to the authorization endpoint. An error that may
// go back to the client is a *Callback; any other is for the user's eyes.
func (p *Provider) Authorize(ctx context.Context, parameters url.Values) (*Authorization, error) {
	if uri := parameters.Get("request_uri"); strings.HasPrefix(uri, authorization.PushedPrefix) {
		pushed, err := p.Pending.TakePushed(ctx, parameters.Get("client_id"), uri)
		if errors.Is(err, storage.ErrNotFound) {
			return nil, errDeadPush
		}
		if err != nil {
			return nil, err
		}
		return p.recheck(ctx, pushed)
	}
	if _, err := p.Documents.Current(ctx, parameters.Get("client_id")); err != nil &&
		!refusal.Is(err, refusal.NotFound) {
		return nil, err
	}
	a, err := p.addressed(ctx, authorization.Request{Parameters: parameters, StartedAt: storage.Now()})
	if err != nil {
		return nil, err
	}
	return a, p.toClient(a, p.checkNew(ctx, a))
}

// Suspend returns the request as text, for Resume.
func (p *Provider) Suspend(ctx context.Context, a *Authorization) (string, error) {
	return p.Pending.Suspend(ctx, a.Client.ID, a.Request)
}

// Resume returns a suspended request. Its errors are like Authorize's.
func (p *Provider) Resume(ctx context.Context, suspended string) (*Authorization, error) {
	request, err := p.Pending.Resume(ctx, suspended)
	if err != nil {
		return nil, err
	}
	return p.recheck(ctx, request)
}

// recheck judges a request again, since its client may have changed.
func (p *Provider) recheck(ctx context.Context, request authorization.Request) (*Authorization, error) {
	a, err := p.addressed(ctx, request)
	if err != nil {
		return nil, err
	}
	return a, p.toClient(a, p.check(ctx, a))
}

// addressed settles the client and where its answers go. Until then no error
// may redirect (RFC 6749 §4.1.2.1).
func (p *Provider) addressed(ctx context.Context, request authorization.Request) (*Authorization, error) {
	found, err := p.Documents.Known(ctx, request.Parameters.Get("client_id"))
	if refusal.Is(err, refusal.NotFound) {
		return nil, broke(diagnosis.UnknownClient, "",
			refusal.New(refusal.Invalid, "The app's client_id is not registered here"))
	}
	if err != nil {
		return nil, err
	}
	uri := request.Parameters.Get("redirect_uri")
	// OpenID Connect Core §3.1.2.1 requires it; RFC 6749 §3.1.2.3 only if there are several.
	// A client that registered itself must name it too, or it could change it while its user reads the consent page.
	if uri == "" && len(found.RedirectURIs) == 1 && found.Registration == nil &&
		!slices.Contains(strings.Fields(request.Parameters.Get("scope")), token.ScopeOpenID) {
		uri = found.RedirectURIs[0]
	}
	if !client.Matches(found.RedirectURIs, uri) {
		return nil, breach{
			error: refusal.New(refusal.Invalid, "The app's redirect_uri is missing or is not registered for it"),
			rule:  diagnosis.RedirectURI, sent: uri, clientID: found.ID,
		}
	}
	return &Authorization{Client: found, RedirectURI: uri, Request: request}, nil
}

// checkNew is check for parameters as the client sent them.
func (p *Provider) checkNew(ctx context.Context, a *Authorization) error {
	sent := a.Parameters
	a.Parameters = url.Values{}
	for _, name := range keptParameters {
		values := slices.DeleteFunc(slices.Clone(sent[name]), func(value string) bool { return value == "" })
		if len(values) > 0 {
			a.Parameters[name] = values
		}
	}
	if claims := jsontext.Value(sent.Get("claims")); claims.Compact() == nil { // It may come indented.
		a.Parameters.Set("claims", string(claims))
	}
	switch {
	case len(a.Parameters.Encode()) > maxRequestBytes || len(sent.Get("nonce")) > maxNonceBytes:
		return fosite.ErrInvalidRequest.WithHintf("The parameters can take %d bytes, and the nonce %d.",
			maxRequestBytes, maxNonceBytes)
	case hasControl(a.Parameters): // sealed, they would take several times the room
		return fosite.ErrInvalidRequest.WithHint("The parameters cannot have control characters.")
	case sent.Get("request") != "":
		return fosite.ErrRequestNotSupported
	case sent.Get("request_uri") != "":
		return fosite.ErrRequestURINotSupported
	case sent.Get("registration") != "":
		return fosite.ErrRegistrationNotSupported
	}
	if hint := sent.Get("id_token_hint"); hint != "" {
		claims, err := p.Tokens.ReadID(ctx, hint)
		if refusal.From(err) != nil {
			return fosite.ErrInvalidRequest.WithHint(err.Error() + ".")
		}
		if err != nil {
			return err
		}
		a.HintedSubject = claims.Subject
	}
	return p.check(ctx, a)
}

func (p *Provider) check(ctx context.Context, a *Authorization) (err error) {
	form := a.Parameters
	if !slices.Contains(a.Client.Grants, client.GrantCode) {
		return errNoGrant(client.GrantCode)
	}
	if err := cmp.Or(checkSizes(form), checkModes(a)); err != nil {
		return err
	}
	if key := form.Get(keyParameter); key != "" && !digestPattern.MatchString(key) {
		return fosite.ErrInvalidRequest.WithHint("The dpop_jkt must be a thumbprint of 43 base64url characters.")
	}
	a.Client = client.Toward(a.Client, requestedAudience(form))
	scopes, err := p.userScopes(ctx, "authorize", a.Client, strings.Fields(form.Get("scope")))
	if err != nil {
		return err
	}
	form.Set("scope", strings.Join(scopes, " "))
	// fosite's own matching knows no localhost, so it is given the URI that ours has matched.
	matched := *a.Client
	matched.RedirectURIs = storage.Words{a.RedirectURI}
	ctx = context.WithValue(ctx, pinnedClient{}, p.appOf(&matched))
	// Nor can its demand for a long state be switched off. Ours is checked below, and it is we who send it back.
	padded := maps.Clone(form)
	padded.Set("state", strings.Repeat("-", fosite.MinParameterEntropy))
	padded.Set("response_type", "code") // fosite judges only the rest of a request for an ID token
	padded.Del("audience")              // which is checked below, in any spelling
	if a.request, err = p.engine.NewAuthorizeRequest(ctx, &http.Request{
		Form: padded, PostForm: url.Values{},
	}); err != nil {
		return err
	}
	if err := requestAudience(a.request, form); err != nil {
		return err
	}
	grantRequested(a.request)
	a.Scope, a.Audience = a.request.GetGrantedScopes(), a.request.GetGrantedAudience()
	if err := cmp.Or(checkChallenge(a), checkPrompt(a), a.readClaims()); err != nil {
		return err
	}
	a.asked = p.request(a.Client, a.Audience, a.Scope, a.Audience, len(requestedAudience(form)) > 0)
	a.asked.StepUp = a.stepUp
	a.needsSecondFactor, err = p.Sessions.NeedsSecondFactor(ctx, a.asked)
	return err
}

func hasControl(form url.Values) bool {
	return strings.ContainsFunc(strings.Join(slices.Concat(slices.Collect(maps.Values(form))...), ""),
		unicode.IsControl)
}

func checkModes(a *Authorization) error {
	form := a.Parameters
	switch mode := form.Get("response_mode"); {
	case a.wantsIDToken():
	case form.Get("response_type") == "":
		return fosite.ErrInvalidRequest.WithHint("The parameter response_type is missing.")
	case form.Get("response_type") != "code":
		return broke("response_type", form.Get("response_type"),
			fosite.ErrUnsupportedResponseType.WithHint("Use the response_type code."))
	case mode != "" && mode != "query" && mode != "form_post":
		return broke("response_mode", mode,
			fosite.ErrInvalidRequest.WithHint("The response_mode must be query or form_post."))
	}
	return nil
}

// checkChallenge follows RFC 9700 §2.1.1.
func checkChallenge(a *Authorization) error {
	challenge, method := a.Parameters.Get("code_challenge"), a.Parameters.Get("code_challenge_method")
	switch {
	case a.wantsIDToken():
		return checkNonce(a)
	case method == "S256" && digestPattern.MatchString(challenge):
		return nil
	case challenge != "" || method != "":
		return fosite.ErrInvalidRequest.WithHint(
			"PKCE needs code_challenge_method=S256, and a code_challenge of 43 base64url characters.")
	case !a.Client.PKCEOptional:
		return broke(diagnosis.PKCE, "no code_challenge", fosite.ErrInvalidRequest.WithHint(
			"PKCE is required: send a code_challenge with code_challenge_method=S256."))
	case a.Parameters.Get("state") == "" &&
		(a.Parameters.Get("nonce") == "" || !slices.Contains(a.Scope, token.ScopeOpenID)):
		return fosite.ErrInvalidRequest.WithHint("Without PKCE, send a state, or a nonce with the scope openid.")
	}
	return nil
}

func checkPrompt(a *Authorization) error {
	if a.prompts("none") && len(strings.Fields(a.Parameters.Get("prompt"))) > 1 {
		return fosite.ErrInvalidRequest.WithHint("The prompt none cannot be combined with another.")
	}
	if _, err := strconv.ParseUint(cmp.Or(a.Parameters.Get("max_age"), "0"), 10, 63); err != nil {
		return fosite.ErrInvalidRequest.WithHint("The max_age must be a whole number of seconds.")
	}
	return nil
}
