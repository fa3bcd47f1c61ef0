//go:build unix

package testdb

import (
	"bufio"
	"errors"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"sync"
	"syscall"
	"testing"

	"github.com/latchkey/latchkey/internal/testkit/must"
)

// mounter is a shell script that keeps a tmpfs mounted until standard input closes, which happens however the tests
// end.
const mounter = `
mount -t tmpfs -o "size=$2,mode=0700" tmpfs "$1" || exit
echo
read -r _
umount -l "$1"
`

// Disk is a small file system in memory, which a test can fill without harm to the machine.
type Disk struct {
	dir     string
	size    int
	unmount func() error
}

// CanMount reports whether MountDisk works here. It needs root on Linux.
func CanMount(t testing.TB) bool {
	t.Helper()
	disk, err := mount(t.TempDir(), 4096)
	if err == nil {
		must.Succeed(t, disk.unmount())
	}
	return err == nil
}

// MountDisk mounts a disk of size bytes on one of the test's own directories, until the test ends.
func MountDisk(t testing.TB, dir string, size int) *Disk {
	t.Helper()
	disk, err := mount(dir, size)
	must.Succeed(t, err)
	t.Cleanup(func() { must.Succeed(t, disk.unmount()) })
	return disk
}

func mount(dir string, size int) (*Disk, error) {
	cmd := exec.Command("/bin/sh", "-c", mounter, "sh", dir, strconv.Itoa(size))
	cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true} // The script must survive Ctrl-C to clean up.
	stdin, inErr := cmd.StdinPipe()
	stdout, outErr := cmd.StdoutPipe()
	if err := errors.Join(inErr, outErr, cmd.Start()); err != nil {
		return nil, err
	}
	unmount := sync.OnceValue(func() error { return errors.Join(stdin.Close(), cmd.Wait()) })
	if _, err := bufio.NewReader(stdout).ReadString('\n'); err != nil {
		return nil, errors.Join(errors.New("cannot mount a tmpfs"), unmount())
	}
	return &Disk{dir: dir, size: size, unmount: unmount}, nil
}

// Fill takes all of the disk's free space, except for spare bytes.
func (d *Disk) Fill(t testing.TB, spare int64) {
	t.Helper()
	filler, err := os.OpenFile(filepath.Join(d.dir, "filler"), os.O_CREATE|os.O_WRONLY|os.O_APPEND, 0o600)
	must.Succeed(t, err)
	defer func() { must.Succeed(t, filler.Close()) }()
	chunk := make([]byte, 1<<20)
	for written := 0; err == nil && written <= d.size; written += len(chunk) {
		_, err = filler.Write(chunk)
	}
	if !errors.Is(err, syscall.ENOSPC) {
		t.Fatalf("the disk did not fill up: %v", err)
	}
	info, err := filler.Stat()
	must.Succeed(t, err)
	must.Succeed(t, filler.Truncate(info.Size()-spare))
}

// Free undoes Fill.
func (d *Disk) Free(t testing.TB) {
	t.Helper()
	must.Succeed(t, os.Remove(filepath.Join(d.dir, "filler")))
}

// refuseGrowth stands in for a full disk where CanMount is false. New tables and new audit events fail with the error
// of a full disk.
const refuseGrowth = `
CREATE SCHEMA full_disk;
CREATE FUNCTION full_disk.on_insert() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN RAISE disk_full; END';
CREATE FUNCTION full_disk.on_create() RETURNS event_trigger LANGUAGE plpgsql AS 'BEGIN RAISE disk_full; END';
CREATE TRIGGER full_disk BEFORE INSERT ON latchkey.audit_events EXECUTE FUNCTION full_disk.on_insert();
CREATE EVENT TRIGGER full_disk ON ddl_command_start WHEN TAG IN ('CREATE TABLE AS')
	EXECUTE FUNCTION full_disk.on_create()`

// FillDisk stops Latchkey's tables from growing until free is called. The WAL is on another disk, so Postgres stays up.
// FillDisk may restart the cluster first.
func (d *Dedicated) FillDisk(t testing.TB) (free func()) {
	t.Helper()
	if !CanMount(t) {
		t.Log("this account cannot mount a tmpfs, so triggers stand in for the full disk")
		d.value(t, refuseGrowth)
		return func() { d.value(t, "DROP SCHEMA full_disk CASCADE") }
	}
	if d.tables == nil {
		d.moveTablesToSmallDisk(t)
	}
	d.value(t, "VACUUM FULL latchkey.audit_events") // Without free pages, the table soon needs to grow.
	d.value(t, "CHECKPOINT")                        // This removes the table's old files, which would free space later.
	d.tables.Fill(t, 0)
	return func() { d.tables.Free(t) }
}

func (d *Dedicated) moveTablesToSmallDisk(t testing.TB) {
	t.Helper()
	used, err := strconv.Atoi(d.value(t, "SELECT sum(pg_database_size(oid))::text FROM pg_database"))
	must.Succeed(t, err)
	d.Crash(t)
	base, moved := filepath.Join(d.dir, "data", "base"), filepath.Join(d.dir, "base")
	must.Succeed(t, errors.Join(os.Rename(base, moved), os.Mkdir(base, 0o700)))
	d.tables, err = mount(base, 2*used+32<<20)
	must.Succeed(t, errors.Join(err, d.own(base)))
	must.Succeed(t, errors.Join(d.command("cp", "-Rp", moved+"/.", base).Run(), os.RemoveAll(moved)))
	d.Start(t)
}

// removeData deletes the data of a cluster that is not running.
func (d *Dedicated) removeData() (err error) {
	if d.tables != nil {
		err, d.tables = d.tables.unmount(), nil
	}
	return errors.Join(err, os.RemoveAll(filepath.Join(d.dir, "data")))
}
