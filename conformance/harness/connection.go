package harness

import (
	"database/sql"
	"testing"
	"time"
)

// Connection is for a test that asks the database so often that connecting each time would take most of its time.
type Connection struct{ db *sql.DB }

// Connect returns a connection that lasts as long as the test.
func (s *Site) Connect(t testing.TB) Connection {
	t.Helper()
	db := s.open(t)
	t.Cleanup(func() { db.Close() })
	return Connection{db}
}

// SQL is Site.SQL.
func (c Connection) SQL(t T, statement string, args ...any) []string {
	t.Helper()
	return query(t, c.db, statement, args...)
}

// AwaitEmptyQueue is Site.AwaitEmptyQueue, and looks more often.
func (c Connection) AwaitEmptyQueue(t T) {
	t.Helper()
	poll(t, "the queue is empty", 3*time.Millisecond, func() bool { return len(c.SQL(t, "SELECT 1 FROM outbox")) == 0 })
}
