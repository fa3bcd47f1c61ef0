package main

import (
	"cmp"
	"slices"
	"strconv"
	"time"

	"github.com/spf13/cobra"

	"github.com/latchkey/latchkey/cmd/latchkey/server"
	"github.com/latchkey/latchkey/handlers/view"
	"github.com/latchkey/latchkey/internal/platform/audit"
	"github.com/latchkey/latchkey/storage"
)

func auditCommand() *cobra.Command {
	var filter storage.AuditFilter
	var orgName, user, by string
	list := &cobra.Command{
		Use: "list", Short: "List events, newest first", Args: cobra.NoArgs,
		Example: "  latchkey audit list --action login.failed --user 42",
		RunE: onDatabase(func(cmd *cobra.Command, _ []string, core *server.Core) (err error) {
			if filter.OrgID, err = core.Orgs.IDOf(cmd.Context(), orgName); err != nil {
				return err
			}
			for id, reference := range map[*int64]string{&filter.UserID: user, &filter.ActorID: by} {
				if reference == "" {
					continue
				} else if *id, err = core.Accounts.FindID(cmd.Context(), reference); err != nil {
					return err
				}
			}
			log := audit.Log{DB: core.DB}
			events, next, err := log.List(cmd.Context(), filter)
			if err != nil {
				return err
			}
			users, err := log.Users(cmd.Context(), events)
			if err != nil {
				return err
			}
			if next != 0 {
				defer cmd.PrintErrf("There are more: add --before %d\n", next)
			}
			return reportEvents(cmd, view.OfEvents(events, users))
		}),
	}
	flags := list.Flags()
	flags.StringVar(&filter.Action, "action", "", "Show only events with this action, such as login.failed.")
	flags.StringVar(&user, "user", "", "Show only events about this user. For a deleted user, give the ID.")
	flags.StringVar(&by, "actor", "", "Show only actions performed by this user.")
	flags.StringVar(&filter.ClientID, "client", "", "Show only events about the client with this ID.")
	flags.StringVar(&orgName, "org", "", "Show only events about the organisation with this slug or ID.")
	flags.Int64Var(&filter.BeforeID, "before", 0, "Show only events older than the event with this ID.")
	flags.IntVar(&filter.Limit, "limit", 100, "The maximum number of events to print.")
	return group("audit", "Read the audit log", list)
}

// reportEvents prints events. The table has the column ORG only if one of them is about an organisation.
func reportEvents(cmd *cobra.Command, events []view.Event) error {
	hasOrgs := slices.ContainsFunc(events, func(e view.Event) bool { return e.OrgID != "" })
	row := func(org string, cells ...string) []string {
		if hasOrgs {
			return slices.Insert(cells, len(cells)-1, org)
		}
		return cells
	}
	heading := row("ORG", "TIME", "ACTION", "ACTOR", "USER", "CLIENT", "ADDRESS", "DETAIL")
	return reportList(cmd, events, heading, func(e view.Event) []string {
		return row(e.OrgID, e.CreatedAt.Format(time.RFC3339), e.Action,
			cmp.Or(e.OtherActor(), userCell(e.ActorID, e.DeletedActor)),
			userCell(e.UserID, e.DeletedUser), e.ClientID, e.Address, e.Detail)
	})
}

func userCell(id int64, deletedEmail string) string {
	switch {
	case id == 0:
		return ""
	case deletedEmail != "":
		return strconv.FormatInt(id, 10) + " (" + deletedEmail + ", deleted)"
	}
	return strconv.FormatInt(id, 10)
}
