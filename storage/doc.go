// Package storage holds the models and queries, for both Postgres and SQLite. Each table has a file of its name, and
// the files named db*.go hold what all tables share. Only this package and its subpackages import bun.
//
// A [Handle] gives access to the tables, through the pool ([DB]) or inside a transaction ([DB.InTx]). Code inside a
// transaction must use only the handle that it was given, because asking the pool for a second connection can deadlock.
//
// A method that reads one row returns [ErrNotFound] if there is none. A method that locks rows keeps the locks until
// the transaction ends. To prevent deadlocks, all transactions lock in the same order: named locks and counters, users,
// sessions, other tables, and finally the counter that orders revocations.
//
// bun writes arguments into the SQL text, where NUL is an error and invalid UTF-8 turns into U+FFFD. Callers must
// validate text before they pass it to this package.
package storage
