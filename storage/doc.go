// Package storage holds the models and queries, one file per table, for
// Postgres and SQLite alike. It is the only importer of bun.
//
// A [Handle] reaches the tables, through the pool ([DB]) or inside a
// transaction ([DB.InTx]). Code inside a transaction must use only the handle
// that it was given: asking the pool for a second connection can deadlock.
//
// Transactions take row locks in one order: named locks and counters, users,
// sessions, the rest, and last of all the counter that orders revocations.
//
// bun writes arguments into the SQL text, where NUL is an error and invalid
// UTF-8 turns into U+FFFD. Callers validate text before it comes here.
package storage
