package catalog

import (
	"crypto/sha256"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/planaria-backup/planaria/internal/api"
	"github.com/planaria-backup/planaria/internal/block"
	"github.com/planaria-backup/planaria/internal/errcode"
	"github.com/planaria-backup/planaria/internal/kv"
	"github.com/planaria-backup/planaria/internal/ledger"
)

// lineage is a catalog between two recoveries. All its versions are of the name "a", and are told apart by size.
type lineage struct {
	*ledger.Ledger
	t *testing.T
}

func recovered(t *testing.T, generation uint64, disks ...[]Root) lineage {
	t.Helper()
	l := lineage{t: t}
	db, err := kv.Open("state", kv.Options{FS: vfs.NewMem(), Log: slog.New(slog.DiscardHandler), CacheBytes: 1 << 20, MemTableBytes: 1 << 20})
	l.expect(err, nil)
	t.Cleanup(func() { _ = db.Close() })
	m, err := ledger.NewMachine(db)
	l.expect(err, nil)
	l.Ledger = &ledger.Ledger{Machine: m, Log: ledger.Solo(m), Now: func() time.Time { return time.Unix(1e9, 0) }}
	propose(l, nil, ledger.Found, ledger.Founding{Cardinality: 1, Generation: generation})
	l.join(disks...)
	return l
}

func (l lineage) expect(err, want error) {
	l.t.Helper()
	if !errors.Is(err, want) {
		l.t.Fatalf("got %v, want %v", err, want)
	}
}

func propose[Request, Response any](l lineage, want error, op ledger.Op[Request, Response], r Request) Response {
	l.t.Helper()
	response, err := op.Propose(l.t.Context(), l.Ledger, r)
	l.expect(err, want)
	return response
}

func (l lineage) join(disks ...[]Root) {
	l.t.Helper()
	l.expect(Replay(l.t.Context(), l.Ledger, slices.Concat(disks...)), nil)
}

func (l lineage) store(b block.Block) (block.Address, Root) {
	l.t.Helper()
	address := block.Address(sha256.Sum256(b.Data))
	root, err := ParseRoot(address, b)
	l.expect(err, nil)
	return address, root
}

func (l lineage) backUp(size int64) []Root {
	l.t.Helper()
	lease := propose(l, nil, BeginWrite, "a")
	v := propose(l, nil, Reserve, Reservation{Lease: lease.ID, Epoch: lease.Epoch, Stream: Stream{Tree: block.Address{byte(size)}, Size: size}})
	address, root := l.store(v.RetentionRoot())
	propose(l, nil, Commit, Commitment{Lease: lease.ID, Root: address})
	return []Root{root}
}

func (l lineage) writeRoots() (roots []Root) {
	l.t.Helper()
	rooting := Rooting{Epoch: l.Map().Epoch}
	l.expect(l.Read(func(v *ledger.View) error {
		for _, p := range PendingRoots(v, nil, 100) {
			address, root := l.store(p.Block)
			roots, rooting.Roots = append(roots, root), append(rooting.Roots, p.At(address))
		}
		return nil
	}), nil)
	propose(l, nil, Rooted, rooting)
	return roots
}

func (l lineage) purge(number uint64, want error) []Root {
	l.t.Helper()
	propose(l, want, Delete, api.Deletion{Ref: api.Ref{Name: "a", Version: number}, Now: true})
	return l.writeRoots()
}

func (l lineage) lock(number uint64) []Root {
	l.t.Helper()
	propose(l, nil, Protect, api.Protection{Ref: api.Ref{Name: "a", Version: number}, For: time.Hour})
	return l.writeRoots()
}

// expectVersions takes them as number:size.
func (l lineage) expectVersions(want string) {
	l.t.Helper()
	var got []string
	l.expect(l.Read(func(v *ledger.View) error {
		for _, version := range allVersions(v, "a") {
			got = append(got, fmt.Sprintf("%d:%d", version.Number, version.Size))
		}
		return nil
	}), nil)
	if strings.Join(got, " ") != want {
		l.t.Fatalf("the versions are %q, not %q", got, want)
	}
}

// collision has given number 1 out again, after a recovery that lacked the first root.
type collision struct {
	before, after lineage
	old, new      []Root
}

func collide(t *testing.T) (c collision) {
	c.before, c.after = recovered(t, 0), recovered(t, 1)
	c.old, c.new = c.before.backUp(10), c.after.backUp(20)
	return c
}

func TestAVersionWhoseNumberIsTakenMovesOnce(t *testing.T) {
	c := collide(t)
	c.after.join(c.old)
	c.after.join(c.old, c.old)
	c.after.expectVersions("1:20 2:10")
	moved := c.after.writeRoots()
	recovered(t, 2, c.old, c.new, moved).expectVersions("1:20 2:10")
	// The disks may also come back one by one.
	late := recovered(t, 2, c.old)
	late.join(moved)
	late.join(c.new)
	late.expectVersions("1:20 2:10")
}

func TestAMoveSurvivesACrashBetweenItsRoots(t *testing.T) {
	c := collide(t)
	c.after.join(c.old)
	for _, only := range c.after.writeRoots() {
		recovered(t, 2, c.old, c.new, []Root{only}).expectVersions("1:20 2:10")
	}
}

func TestDeletionTellsCollidingVersionsApart(t *testing.T) {
	for number, want := range map[uint64]string{1: "2:10", 2: "1:20"} {
		c := collide(t)
		c.after.join(c.old)
		moved, graves := c.after.writeRoots(), c.after.purge(number, nil)
		c.after.join(c.old, c.new, moved)
		c.after.expectVersions(want)
		recovered(t, 2, c.old, c.new, moved, graves).expectVersions(want)
	}
	// The root that was written for the move may be reclaimed before the one that it replaced.
	c := collide(t)
	c.after.join(c.old)
	recovered(t, 2, c.old, c.new, c.after.purge(2, nil)).expectVersions("1:20")
}

func TestADeletionThatComesLateFindsAMovedVersion(t *testing.T) {
	c := collide(t)
	c.after.join(c.old)
	c.after.join(c.before.purge(1, nil))
	c.after.expectVersions("1:20")
}

func TestVersionsOfOneGenerationCollide(t *testing.T) {
	one, other := recovered(t, 1), recovered(t, 1)
	propose(other, nil, BeginWrite, "b") // so that the births differ
	roots := slices.Concat(one.backUp(10), other.backUp(20))
	for number, want := range map[uint64]string{1: "2:10", 2: "1:20"} {
		l := recovered(t, 2, roots)
		l.join(roots)
		l.expectVersions("1:20 2:10")
		recovered(t, 3, roots, l.writeRoots(), l.purge(number, nil)).expectVersions(want)
	}
}

func TestALockThatComesLateHolds(t *testing.T) {
	c := collide(t)
	locked := c.before.lock(1)
	c.after.join(c.old)
	c.after.join(locked)
	c.after.purge(2, errcode.Refused)

	// Without the locked root, the version is put in the trash under a higher serial.
	unaware := recovered(t, 1, c.old)
	propose(unaware, nil, Delete, api.Deletion{Ref: api.Ref{Name: "a", Version: 1}})
	trashed := unaware.writeRoots()
	unaware.join(locked)
	for _, l := range []lineage{unaware, recovered(t, 2, c.old, locked, trashed)} {
		propose(l, nil, EmptyTrash, Emptying{All: true})
		l.expectVersions("1:10")
		l.purge(1, errcode.Refused)
	}
}

func TestTwoMovesOfOneVersionLeaveOneCopy(t *testing.T) {
	c := collide(t)
	c.after.join(c.old)
	once, again := c.after.writeRoots(), recovered(t, 2, c.old, c.new).writeRoots()
	l := recovered(t, 3, c.old, c.new, once, again)
	l.join(again, once)
	l.expectVersions("1:20 2:10")
}

// commitAfter reserves number 1, and commits once some disks have come back.
func (l lineage) commitAfter(disks ...[]Root) (Version, []Root) {
	l.t.Helper()
	lease := propose(l, nil, BeginWrite, "a")
	address, root := l.store(propose(l, nil, Reserve, Reservation{Lease: lease.ID, Epoch: lease.Epoch, Stream: Stream{Tree: block.Address{20}, Size: 20}}).RetentionRoot())
	l.join(disks...)
	v := propose(l, nil, Commit, Commitment{Lease: lease.ID, Root: address})
	if again := propose(l, nil, Commit, Commitment{Lease: lease.ID, Root: address}); again.Number != v.Number {
		l.t.Errorf("the commit gives %d, and its repeat %d", v.Number, again.Number)
	}
	return v, append(l.writeRoots(), root)
}

func TestACommitReplacesNoVersionThatHasComeBackUnderItsNumber(t *testing.T) {
	old, l := recovered(t, 0).backUp(10), recovered(t, 1)
	v, roots := l.commitAfter(old)
	if l.expectVersions("1:10 2:20"); v.Number != 2 {
		t.Errorf("the writer is told of number %d", v.Number)
	}
	recovered(t, 2, old, roots).expectVersions("1:10 2:20")
}

func TestACommitAvoidsANumberWhoseDeletionHasComeBack(t *testing.T) {
	other, l := recovered(t, 1), recovered(t, 1)
	other.backUp(10)
	graves := other.purge(1, nil)
	_, roots := l.commitAfter(graves)
	recovered(t, 2, graves, roots).expectVersions("2:20")
}
