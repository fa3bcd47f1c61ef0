package storage

import (
	"context"
	"crypto/rand"
	"errors"

	"github.com/latchkey/latchkey/migrations"
	"github.com/latchkey/latchkey/storage/dberr"
	"github.com/latchkey/latchkey/storage/sqlite"
)

// diskHeadroom is how many bytes CheckDisk writes. It is room for many logins, so that a disk on which only a small
// write still fits does not pass.
const diskHeadroom = 512 << 10

// DiskError is an ErrUnavailable that was caused by a full, read-only or failing disk.
type DiskError = dberr.DiskError

// translate is dberr.Translate that also records a disk error for DiskFault.
func (h Handle) translate(err error) error {
	err = dberr.Translate(err)
	if fault, ok := errors.AsType[*DiskError](err); ok {
		h.shared.diskFault.Store(fault)
	}
	return err
}

// DiskFault returns the latest disk error of any statement, or nil if there has been none since CheckDisk last passed.
func (db *DB) DiskFault() *DiskError { return db.shared.diskFault.Load() }

// CheckDisk tests whether the database can grow, with a write that it rolls back. If so, it clears DiskFault.
func (db *DB) CheckDisk(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, dberr.QueryTimeout)
	defer cancel()
	var err error
	if db.engine == migrations.SQLite {
		err = sqlite.CheckDisk(ctx, db.writers.DB, diskHeadroom)
	} else {
		err = db.checkPostgresDisk(ctx)
	}
	if err = db.translate(err); err == nil {
		db.shared.diskFault.Store(nil)
	}
	return err
}

// checkPostgresDisk fills a new table, because an existing one may have free pages although the disk is full. The table
// is unlogged, so that the check adds almost nothing to the WAL.
func (db *DB) checkPostgresDisk(ctx context.Context) error {
	tx, err := db.writers.BeginTx(ctx, nil)
	if err != nil {
		return err
	}
	defer func() { _ = tx.Rollback() }()
	// With a shared name, replicas that check at the same time would wait for each other.
	_, err = tx.ExecContext(ctx, "CREATE UNLOGGED TABLE disk_check_"+rand.Text()+
		" AS SELECT repeat('x', 1024) FROM generate_series(1, ?)", diskHeadroom/1024)
	if dberr.HasCode(err, dberr.InsufficientPrivilege) { // This role may not create tables, so it cannot check.
		return nil
	}
	return err
}
