package main

import (
	"errors"
	"time"

	"github.com/spf13/cobra"

	"github.com/latchkey/latchkey/cmd/latchkey/server"
	"github.com/latchkey/latchkey/handlers/view"
	"github.com/latchkey/latchkey/internal/access/session"
	"github.com/latchkey/latchkey/internal/platform/actor"
	"github.com/latchkey/latchkey/storage"
)

func userSessions() *cobra.Command {
	return userSubcommand("sessions", "List a user's sessions",
		func(cmd *cobra.Command, _ []string, core *server.Core, user *storage.User) error {
			sessions, err := core.DB.Sessions().OfUser(cmd.Context(), user.ID, storage.MaxPage)
			if err != nil {
				return err
			}
			heading := []string{"ID", "CLIENT", "LAST USED", "ADDRESS", "USER AGENT"}
			return reportList(cmd, view.OfSessions(sessions, "").Sessions, heading, func(s view.Session) []string {
				return []string{s.ID, s.ClientID, s.LastUsedAt.Format(time.RFC3339), s.Address, s.UserAgent}
			})
		})
}

func userEndSessions() *cobra.Command {
	var match storage.SessionMatch
	cmd := userSubcommand("end-sessions", "End a user's sessions",
		func(cmd *cobra.Command, _ []string, core *server.Core, user *storage.User) error {
			if cmd.Flags().Changed("session") && match.ID == "" {
				return errors.New("--session is empty; leave it out to end every session")
			}
			match.UserID = user.ID
			ended, err := session.EndAsOperator(cmd.Context(), core.Accounts, actor.CommandLine, match)
			if err != nil {
				return err
			}
			return report(cmd, view.Ended{Ended: ended}, "Sessions ended: %d", ended)
		})
	cmd.Flags().StringVar(&match.ID, "session", "", "End only the session with this ID.")
	return cmd
}
