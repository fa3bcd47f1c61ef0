package main

import (
	"errors"
	"strconv"
	"strings"

	"github.com/spf13/cobra"

	"github.com/latchkey/latchkey/cmd/latchkey/server"
	"github.com/latchkey/latchkey/handlers/view"
	"github.com/latchkey/latchkey/internal/identity/account"
	"github.com/latchkey/latchkey/internal/platform/actor"
	"github.com/latchkey/latchkey/storage"
)

const localeUsage = "The user's language, as a tag such as de or pt-BR."

func userCommand() *cobra.Command {
	return group("user", "Manage users", userCreate(), userList(), userShow(), userEdit(), userDisable(),
		userEnable(), userDelete(), userSetPassword(), userResetFactors(), userSessions(), userEndSessions(),
		userIdentities(), userLink(), userUnlink(), userInvite(), userInvitations(), userUninvite(), userImport(),
		userExport())
}

func userCreate() *cobra.Command {
	var signup account.Signup
	var options account.CreateOptions
	var attributes []string
	cmd := &cobra.Command{
		Use:   "create --email EMAIL",
		Short: "Create a user",
		Long: `Create a user. The command prompts for the password, or reads it from the first
line of standard input. The first user is always an admin.`,
		Example: `  latchkey user create --email alice@example.com --username alice --name Alice
  latchkey user create --email bob@example.com --role operator < password.txt`,
		Args: cobra.NoArgs,
		RunE: onDatabase(func(cmd *cobra.Command, _ []string, core *server.Core) (err error) {
			if options.Attributes, err = account.ParseAttributes(attributes); err != nil {
				return err
			}
			if !options.NoPassword {
				if signup.Password, err = readPassword(cmd); err != nil {
					return err
				}
			}
			user, err := core.Accounts.Create(cmd.Context(), actor.CommandLine, signup, options)
			if err != nil {
				return err
			}
			return report(cmd, view.OfUser(user), "Created user %d, %s, with the roles: %s", user.ID,
				user.Email, user.Roles)
		}),
	}
	flags := cmd.Flags()
	flags.StringVar(&signup.Email, "email", "", "The email address.")
	flags.StringVar(&signup.Username, "username", "", "A username, which can be used to log in.")
	flags.StringVar(&signup.Name, "name", "", "The full name.")
	flags.StringVar(&signup.Locale, "locale", "", localeUsage)
	flags.StringSliceVar(&options.Roles, "role", nil, "A role. Repeatable. The default is LATCHKEY_DEFAULT_ROLE.")
	flags.BoolVar(&options.EmailVerified, "verified", false, "Mark the email address as verified.")
	flags.BoolVar(&options.NoPassword, "no-password", false, "Create the user without a password.")
	flags.StringArrayVar(&attributes, "attr", nil, "An attribute, as `KEY=VALUE`. Repeatable.")
	_ = cmd.MarkFlagRequired("email")
	return cmd
}

func userList() *cobra.Command {
	var filter storage.UserFilter
	var attributes []string
	cmd := &cobra.Command{
		Use:   "list",
		Short: "List users, ordered by ID",
		Args:  cobra.NoArgs,
		RunE: onDatabase(func(cmd *cobra.Command, _ []string, core *server.Core) (err error) {
			if filter.Attributes, err = account.ParseAttributes(attributes); err != nil {
				return err
			} else if cmd.Flags().Changed("external-id") && filter.ExternalID == "" {
				return errors.New("--external-id is empty")
			}
			users, next, err := core.Accounts.List(cmd.Context(), filter)
			if err != nil {
				return err
			}
			if next != 0 {
				defer cmd.PrintErrf("There are more: add --after %d\n", next)
			}
			heading := []string{"ID", "EMAIL", "USERNAME", "NAME", "ROLES", "DISABLED"}
			return reportList(cmd, view.Map(users, view.OfUser), heading, func(u view.User) []string {
				username := ""
				if u.Username != nil {
					username = *u.Username
				}
				return []string{
					strconv.FormatInt(u.ID, 10), u.Email, username, u.Name, strings.Join(u.Roles, ","),
					strconv.FormatBool(u.Disabled),
				}
			})
		}),
	}
	cmd.Flags().StringVar(&filter.Search, "search", "", "Search for this text in email addresses, usernames and names.")
	cmd.Flags().StringVar(&filter.Role, "role", "", "Show only users with this role.")
	cmd.Flags().StringVar(&filter.ExternalID, "external-id", "", "Show only users with exactly this external ID.")
	cmd.Flags().StringArrayVar(&attributes, "attr", nil, "Show only users with this attribute, as `KEY=VALUE`. Repeatable.")
	cmd.Flags().IntVar(&filter.Limit, "limit", storage.MaxPage, "The maximum number of users to print.")
	cmd.Flags().Int64Var(&filter.AfterID, "after", 0, "Show only users whose ID is greater than this.")
	return cmd
}
