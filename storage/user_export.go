package storage

import "context"

// EachUser visits every user in the order of their ids. It is one statement,
// so it sees one moment however long it takes, and holds up no writer.
func (db *DB) EachUser(ctx context.Context, visit func(*User) error) error {
	rows, err := db.Users().query((*User)(nil)).Order("u.id").Rows(ctx)
	if err != nil {
		return translate(err)
	}
	return eachRow(rows, func() error {
		user := new(User)
		if err := db.readers.ScanRow(ctx, rows, user); err != nil {
			return translate(err)
		}
		return visit(user)
	})
}
