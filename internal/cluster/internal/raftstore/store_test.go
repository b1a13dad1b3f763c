package raftstore

import (
	"errors"
	"log/slog"
	"slices"
	"syscall"
	"testing"

	"github.com/hashicorp/raft"

	"github.com/planaria-backup/planaria/internal/errcode"
	"github.com/planaria-backup/planaria/internal/faultfs"
	"github.com/planaria-backup/planaria/internal/kv"
)

func must(t *testing.T, errs ...error) {
	t.Helper()
	if err := errors.Join(errs...); err != nil {
		t.Fatal(err)
	}
}

func tryOpen(t *testing.T, fs *faultfs.FS) (*Store, error) {
	s, err := Open("/raft", kv.Options{FS: fs, Log: slog.New(slog.DiscardHandler), CacheBytes: 1 << 20, MemTableBytes: 1 << 20})
	if err == nil {
		t.Cleanup(func() {
			if !s.closed {
				s.Close()
			}
		})
	}
	return s, err
}

// filled returns a store with entries 1 to 10, of term 1.
func filled(t *testing.T) (*Store, *faultfs.FS) {
	fs := faultfs.New()
	s, err := tryOpen(t, fs)
	must(t, err)
	for index := uint64(1); index <= 10; index++ {
		must(t, s.StoreLog(&raft.Log{Index: index, Term: 1, Data: []byte{byte(index)}}))
	}
	return s, fs
}

func afterPowerLoss(t *testing.T, fs *faultfs.FS) *Store {
	s, err := tryOpen(t, fs.Crash(1, 0))
	must(t, err)
	return s
}

func expectEnds(t *testing.T, s *Store, first, last uint64) {
	t.Helper()
	gotFirst, _ := s.FirstIndex()
	if gotLast, _ := s.LastIndex(); gotFirst != first || gotLast != last {
		t.Errorf("the log runs from %d to %d, want %d to %d", gotFirst, gotLast, first, last)
	}
}

// state is a machine whose export is one byte: the index that it has applied.
type state struct {
	applied uint64
	failure error
}

func (s *state) Sync() (uint64, error)   { return s.applied, s.failure }
func (s *state) Export() ([]byte, error) { return []byte{byte(s.applied)}, nil }

func (s *state) Import(data []byte) error {
	if s.failure == nil {
		s.applied = uint64(data[0])
	}
	return s.failure
}

func snapshot(s Snapshots, index, term uint64, data ...byte) error {
	sink, _ := s.Create(raft.SnapshotVersionMax, index, term, raft.Configuration{}, 1, nil)
	_, err := sink.Write(data)
	return errors.Join(err, sink.Close())
}

func TestEveryWriteOutlivesAPowerLoss(t *testing.T) {
	s, fs := filled(t)
	expectEnds(t, afterPowerLoss(t, fs), 1, 10)
	must(t, s.DeleteRange(8, 10))
	expectEnds(t, afterPowerLoss(t, fs), 1, 7)
	must(t, vote(s, 5, "a"))
	after := afterPowerLoss(t, fs)
	var entry raft.Log
	must(t, after.GetLog(7, &entry))
	if term, _ := after.GetUint64([]byte("LastVoteTerm")); term != 5 || entry.Data[0] != 7 || after.Incarnation() != s.Incarnation() {
		t.Errorf("term %d, entry %+v, incarnation %x", term, entry, after.Incarnation())
	}
	if other, _ := filled(t); other.Incarnation() == s.Incarnation() {
		t.Error("a new store has the old one's incarnation")
	}
}

func TestVoteThatIsNotKeptCutsTheNodeOff(t *testing.T) {
	s, fs := filled(t)
	var failure error
	s.Failed = func(err error) { failure = err }
	fs.Inject(faultfs.Rule{Ops: faultfs.Sync, Times: 1, Err: syscall.EIO})
	if must(t, vote(s, 5, "a")); failure == nil {
		t.Error("nobody was told")
	}
	if s.StoreLog(&raft.Log{Index: 11, Term: 1}) == nil {
		t.Error("a later write was taken")
	}
	expectEnds(t, s, 1, 10)
}

func TestLateHeartbeatFindsTheStoreClosed(t *testing.T) {
	s, _ := filled(t)
	must(t, s.Close(), s.SetUint64([]byte("CurrentTerm"), 2))
	if term, _ := s.GetUint64([]byte("CurrentTerm")); term != 0 {
		t.Errorf("the term is %d", term)
	}
}

func TestLogWithAGapIsDamaged(t *testing.T) {
	s, fs := filled(t)
	must(t, s.StoreLog(&raft.Log{Index: 12, Term: 1}))
	if _, err := tryOpen(t, fs.Crash(1, 0)); !errors.Is(err, errcode.Damaged) {
		t.Errorf("opening gave %v", err)
	}
}

func TestSnapshotIsNeverAheadOfTheMachine(t *testing.T) {
	s, fs := filled(t)
	machine := &state{applied: 6, failure: syscall.EIO}
	snapshots := Snapshots{s, machine}
	if snapshot(snapshots, 6, 1) == nil || snapshot(snapshots, 20, 2, 20) == nil || afterPowerLoss(t, fs).header.Snapshot != nil {
		t.Fatal("a snapshot was recorded of a state that is not durable")
	}
	machine.failure = nil
	must(t, snapshot(snapshots, 6, 1))
	expectEnds(t, s, 1, 10)
	must(t, snapshot(snapshots, 20, 2, 22))
	after := afterPowerLoss(t, fs)
	if expectEnds(t, after, 0, 0); after.Promised() != 22 || after.snapshotIndex() != 20 {
		t.Errorf("the snapshot at %d promises %d", after.snapshotIndex(), after.Promised())
	}
	if snapshot(snapshots, 15, 2, 15) == nil || machine.applied != 22 {
		t.Error("an older snapshot was taken in")
	}
}

func TestSnapshotIntoALongerLogOfAnotherHistory(t *testing.T) {
	s, fs := filled(t)
	machine := &state{}
	s.Applied = func() uint64 { return machine.applied }
	must(t, snapshot(Snapshots{s, machine}, 5, 2, 8))
	for _, s := range []*Store{s, afterPowerLoss(t, fs)} {
		var entry raft.Log
		if expectEnds(t, s, 5, 10); s.GetLog(5, &entry) != nil || entry.Term != 2 {
			t.Errorf("Raft finds %+v before the entries that it must replace", entry)
		}
		must(t, s.DeleteRange(6, 10))
	}
}

func TestAppliedEntriesAreCompactedButNotTakenBack(t *testing.T) {
	s, _ := filled(t)
	must(t, snapshot(Snapshots{s, &state{applied: 4}}, 4, 1))
	s.Applied = func() uint64 { return 7 }
	must(t, s.DeleteRange(1, 3), s.DeleteRange(8, 10))
	if err := s.DeleteRange(7, 7); !errors.Is(err, errcode.Damaged) {
		t.Errorf("taking back an applied entry gave %v", err)
	}
	expectEnds(t, s, 4, 7)
}

func TestFoundingStartsAfterTheMachineInALaterTerm(t *testing.T) {
	s, fs := filled(t)
	s.Applied = func() uint64 { return 30 }
	must(t, s.SetUint64([]byte("CurrentTerm"), 3), Snapshots{s, &state{applied: 30}}.Found(raft.Server{ID: "self"}))
	after := afterPowerLoss(t, fs)
	expectEnds(t, after, 0, 0)
	if meta := after.header.Snapshot; meta.Index != 30 || meta.Term != 4 || len(meta.Configuration.Servers) != 1 {
		t.Errorf("the founding is %+v", meta)
	}
}

func TestRotDoesNotPassForTheEndOfTheLog(t *testing.T) {
	_, fs := filled(t)
	image := fs.Crash(1, 0)
	log := slices.Max(image.Files("/raft", ".log"))
	info, err := image.Stat(log)
	must(t, err)
	must(t, image.FlipBit(log, 8*info.Size()/2))
	if _, err := tryOpen(t, image); !errors.Is(err, errcode.Damaged) {
		t.Errorf("it opens with %v", err)
	}
}

func vote(s *Store, term uint64, candidate string) error {
	return errors.Join(s.SetUint64([]byte("LastVoteTerm"), term), s.Set([]byte("LastVoteCand"), []byte(candidate)))
}

func TestCrashInAVoteDoesNotGiveItToTheLastCandidate(t *testing.T) {
	s, fs := filled(t)
	must(t, vote(s, 5, "a"), s.SetUint64([]byte("LastVoteTerm"), 6))
	after := afterPowerLoss(t, fs)
	candidate, _ := after.Get([]byte("LastVoteCand"))
	if term, _ := after.GetUint64([]byte("LastVoteTerm")); term != 5 || string(candidate) != "a" {
		t.Errorf("the vote of term %d is for %s", term, candidate)
	}
}

func TestEntryIsEitherAppliedOrTakenBack(t *testing.T) {
	s, fs := filled(t)
	var claimedMeanwhile bool
	fs.Inject(faultfs.Rule{Ops: faultfs.Sync, Times: 1, Do: func(faultfs.Call) { claimedMeanwhile = s.Claim(s.MarkAt(9)) }})
	if must(t, s.DeleteRange(9, 10)); claimedMeanwhile {
		t.Error("an entry was claimed while it was being taken back")
	}
	twin := s.MarkAt(8)
	if twin.Stamp += 2; s.Claim(twin) || !s.Claim(s.MarkAt(7)) {
		t.Error("the claim of another leader's entry is granted, or that of the log's own is not")
	}
	if err := s.DeleteRange(7, 8); !errors.Is(err, ErrOverruled) {
		t.Errorf("taking back a claimed entry gave %v", err)
	}
}

func TestStampsOutliveTheProcessAndDifferFromTheNext(t *testing.T) {
	s, fs := filled(t)
	after := afterPowerLoss(t, fs)
	must(t, s.StoreLog(&raft.Log{Index: 11, Term: 1}), after.StoreLog(&raft.Log{Index: 11, Term: 1}))
	if s.MarkAt(10) != after.MarkAt(10) || !s.MarkAt(11).Forks(after.MarkAt(11)) {
		t.Errorf("%+v and %+v are followed by %+v and %+v", s.MarkAt(10), after.MarkAt(10), s.MarkAt(11), after.MarkAt(11))
	}
}

// cutShort is a machine that takes in a snapshot, and whose node then fails.
type cutShort struct{ state }

func (*cutShort) Sync() (uint64, error) { return 0, syscall.EIO }

func TestSnapshotThatWasTakenInButNotRecordedOverrulesNothing(t *testing.T) {
	s, fs := filled(t)
	machine := &cutShort{}
	if snapshot(Snapshots{s, machine}, 20, 2, 20) == nil || machine.applied != 20 {
		t.Fatalf("the machine is at %d", machine.applied)
	}
	after := afterPowerLoss(t, fs)
	after.Applied = func() uint64 { return machine.applied }
	must(t, after.DeleteRange(8, 10))
}
