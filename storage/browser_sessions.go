package storage

import "context"

// ofSignIn picks the apps' sessions that came from a sign-in, or from an earlier one of its user and browser.
const ofSignIn = "user_id = ?0 AND parent_id <> '' AND (parent_id = ?1 OR browser_id = ?2 AND browser_id <> '')"

// DeleteChildren removes the sessions that end with a sign-in, and returns them.
func (t Sessions) DeleteChildren(ctx context.Context, signIn *Session) (sessions []*Session, err error) {
	err = t.h.scan(ctx, t.h.writer.NewDelete().Table("sessions").
		Where(ofSignIn, signIn.UserID, signIn.ID, signIn.BrowserID).Returning("*"), &sessions)
	return sessions, err
}

// MoveToBrowser gives a sign-in, and the sessions that end with it, a browser's id.
func (t Sessions) MoveToBrowser(ctx context.Context, signIn *Session, browserID string) error {
	return t.h.exec(ctx, t.h.writer.NewUpdate().Table("sessions").Set("browser_id = ?", browserID).
		Where("user_id = ?0 AND (id = ?1 OR "+ofSignIn+")", signIn.UserID, signIn.ID, signIn.BrowserID))
}

// InBrowser returns the live sessions that a browser's sign-out ends, whoever's they are.
func (t Sessions) InBrowser(ctx context.Context, browserID string) (sessions []*Session, err error) {
	// Going by way of its users spares every login an index.
	err = t.h.scan(ctx, t.h.reader.NewSelect().Model(&sessions).
		Where("browser_id = ?0 AND user_id IN (SELECT user_id FROM known_browsers WHERE browser_id = ?0)", browserID).
		Where("ends_at > ?0 AND (access_expires_at > ?0 OR refresh_expires_at > ?0)", Now()))
	return sessions, err
}
