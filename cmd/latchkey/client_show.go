package main

import (
	"cmp"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/spf13/cobra"

	"github.com/latchkey/latchkey/cmd/latchkey/config"
	"github.com/latchkey/latchkey/cmd/latchkey/server"
	"github.com/latchkey/latchkey/handlers/view"
	"github.com/latchkey/latchkey/internal/access/client"
	"github.com/latchkey/latchkey/internal/access/diagnosis"
	"github.com/latchkey/latchkey/internal/platform/option"
	"github.com/latchkey/latchkey/internal/platform/refusal"
	"github.com/latchkey/latchkey/storage"
)

// connectionText lists the values to enter in an app's settings, and the client's options.
func connectionText(cfg *config.Config, shown view.Client) string {
	c := shown.Stored
	audiences := c.Audiences.String()
	if len(c.AdminPermissions) > 0 {
		audiences = cmp.Or(audiences, client.AdminAudience(cfg.PublicURL()))
	} else if c.Type != "" && c.Type != client.TypeSAML {
		audiences = cmp.Or(audiences, c.ID)
	}
	required := map[bool]string{true: "required"}
	var text strings.Builder
	for _, setting := range slices.Concat([]view.Setting{
		{Label: "client_id", Value: c.ID}, {Label: "client_secret", Value: shown.Secret},
		{Label: "Scopes", Value: c.Scopes.String()}, {Label: "Audience", Value: audiences},
		{Label: "Redirect URIs", Value: c.RedirectURIs.String()}, {Label: "Type", Value: c.Type},
		{Label: "Grants", Value: strings.Join(view.Map(c.Grants, client.ShortGrant), " ")},
		{Label: "Required roles", Value: c.RequiredRoles.String()},
		{Label: "Second factor", Value: required[c.RequireMFA]},
		{Label: "Verified email", Value: required[c.RequireVerifiedEmail]},
		{Label: "Exchanges for", Value: c.ExchangeTo.String()},
		{Label: "Workload", Value: strings.TrimSpace(c.WorkloadIssuer + " " + c.WorkloadSubject)},
		{Label: "Extra claims", Value: strings.Join(c.Claims, ", ")},
		{Label: "Role mappings", Value: strings.Join(c.MapRoles, ", ")},
	}, otherOptions(c), shown.Settings()) {
		if setting.Value != "" {
			fmt.Fprintf(&text, "%-18s %s\n", setting.Label+":", strings.TrimSuffix(setting.Value, "\n"))
		}
	}
	text.WriteString("\n" + lastSignInText(shown.LastSignIn))
	switch {
	case shown.Secret != "":
		text.WriteString(keepTheSecret + "\n")
	case !client.HasSecret(c) && c.Type != client.TypeSAML:
		text.WriteString("It has no secret: leave that empty in the app.\n")
	}
	if cfg.Issuer == "" {
		text.WriteString("LATCHKEY_ISSUER is not set here. If the server sets it, start the URLs with its value.\n")
	}
	return text.String() + "If the app cannot connect, `latchkey client refusals " + c.ID + "` says why."
}

// summarized names the options for which connectionText has a line of its own.
var summarized = strings.Fields(`client_id scopes audiences redirect_uris type grants required_roles require_mfa
	require_verified_email exchange_to workload_issuer workload_subject claims map_roles entity_id acs_urls`)

// otherOptions returns the client's remaining options, where they differ from the defaults of its type.
func otherOptions(c *storage.Client) (lines []view.Setting) {
	defaults := client.Defaults(c.Type)
	for _, o := range client.Options {
		values := o.Get(c)
		if slices.Contains(summarized, o.Name) || slices.Equal(values, o.Get(defaults)) {
			continue
		}
		text := strings.Join(values, " ")
		switch {
		case o.Kind == option.Switch:
			text = cmp.Or(text, "off")
		case values == nil:
		case o.Kind == option.Duration:
			text += "s"
		case o.TakesFile():
			text = "given"
		}
		lines = append(lines, view.Setting{Label: o.Label, Value: text})
	}
	return lines
}

func clientShow() *cobra.Command {
	cmd := &cobra.Command{Use: "show ID", Short: "Print a client's settings, endpoints and last sign-in"}
	proxy := addProxyFlags(cmd.Flags())
	return onID(cmd, func(cmd *cobra.Command, id string, core *server.Core) error {
		if err := proxy.check(); err != nil {
			return err
		}
		found, err := core.Clients.GetManaged(cmd.Context(), id)
		if err != nil {
			return err
		}
		shown := view.OfClient(found, "").WithIssuer(core.Config.PublicURL())
		if shown.LastSignIn, err = core.Journal.LastSignIn(cmd.Context(), found.ID); err != nil {
			return err
		}
		return proxy.reportConnection(cmd, core.Config, withCertificates(cmd, core, shown))
	})
}

func clientRefusals() *cobra.Command {
	cmd := &cobra.Command{Use: "refusals ID", Short: "Explain why a client's latest requests were refused"}
	return onID(cmd, func(cmd *cobra.Command, id string, core *server.Core) error {
		found, err := core.Clients.GetManaged(cmd.Context(), id)
		if refusal.Is(err, refusal.NotFound) {
			return fmt.Errorf("%w; requests under an unknown id are in the server's log", err)
		} else if err != nil {
			return err
		}
		entries, err := core.Journal.Latest(cmd.Context(), found)
		if err != nil {
			return err
		}
		if len(entries) == 0 {
			return report(cmd, entries,
				"Nothing was refused in the last 7 days. An unknown client id is only in the log.\n"+
					"If the app lacks a claim, `latchkey client show %s` lists the claims of its last sign-in.", id)
		}
		return report(cmd, entries, "%s\nAnyone can send a request with this client's ID.",
			strings.Join(view.Map(entries, refusalText), "\n"))
	})
}

func refusalText(e diagnosis.Entry) string {
	text := fmt.Sprintf("%s  %s\n", e.LastAt.Format("2006-01-02 15:04:05 UTC"), e.Message)
	if e.Settled {
		e.Fix = "none is needed any more"
	}
	for _, line := range []view.Setting{
		{Label: "endpoint", Value: e.Endpoint}, {Label: "times", Value: strconv.FormatInt(e.Times, 10)},
		{Label: "rule", Value: string(e.Rule)}, {Label: "sent", Value: e.Sent},
		{Label: "registered", Value: strings.Join(e.Registered, " ")}, {Label: "fix", Value: e.Fix},
		{Label: "caution", Value: e.Caution},
	} {
		if line.Value != "" {
			text += fmt.Sprintf("  %-12s%s\n", line.Label+":", line.Value)
		}
	}
	return text
}
