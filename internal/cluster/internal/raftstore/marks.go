package raftstore

import (
	"cmp"
	"encoding/binary"

	"github.com/hashicorp/raft"
)

// MaxNumber leaves room to count on from any term or index.
const MaxNumber = 1 << 62

// Position is where a log ends, or one of its entries lies.
type Position struct {
	_           struct{} `cbor:",toarray"`
	Term, Index uint64
}

// Compare orders logs as an election does.
func (p Position) Compare(q Position) int {
	return cmp.Or(cmp.Compare(p.Term, q.Term), cmp.Compare(p.Index, q.Index))
}

// Mark tells an entry from every other. Its position would do, if no voter ever
// forgot a vote; the stamp shows when one term has had two leaders. Zero is not known.
type Mark struct {
	_     struct{} `cbor:",toarray"`
	At    Position
	Stamp uint64
}

// Forks reports whether two marks are of different entries in one position.
func (m Mark) Forks(other Mark) bool {
	return m.At == other.At && m.Stamp != other.Stamp && m.Stamp != 0 && other.Stamp != 0
}

// Stamped returns the Extensions of a raft.Log that has a stamp.
func Stamped(stamp uint64) []byte { return binary.BigEndian.AppendUint64(nil, stamp) }

// StampOf returns zero for an entry that Raft has just made.
func StampOf(log *raft.Log) uint64 {
	if len(log.Extensions) != 8 {
		return 0
	}
	return binary.BigEndian.Uint64(log.Extensions)
}

func (e entry) log(index uint64) raft.Log {
	return raft.Log{Index: index, Term: e.Term, Type: e.Type, Data: e.Data, Extensions: Stamped(e.Stamp)}
}

// MarkAt returns the mark of an entry. Its term is zero if neither the log nor the snapshot has one there.
func (s *Store) MarkAt(index uint64) Mark {
	s.mu.RLock()
	defer s.mu.RUnlock()
	return s.markAt(index)
}

func (s *Store) markAt(index uint64) Mark {
	e, found := s.entries[index]
	if !found && index == s.snapshotIndex() {
		return Mark{At: s.snapshotPosition()}
	}
	return Mark{At: Position{Term: e.Term, Index: index}, Stamp: e.Stamp}
}

func (s *Store) snapshotPosition() Position {
	if s.header.Snapshot == nil {
		return Position{}
	}
	return Position{Term: s.header.Snapshot.Term, Index: s.header.Snapshot.Index}
}

// Extent is how far a log has come.
type Extent struct {
	// Snapshot and Committed are known to be committed. Last may not be.
	Snapshot, Committed, Last Position
	// Stamp is that of Committed.
	Stamp uint64
}

// Extent returns that of the log now.
func (s *Store) Extent() Extent {
	applied := s.Applied()
	s.mu.RLock()
	defer s.mu.RUnlock()
	snapshot := s.snapshotPosition()
	e := Extent{Snapshot: snapshot, Committed: snapshot, Last: s.markAt(max(s.last, snapshot.Index)).At}
	if !s.header.fed(applied) {
		applied = 0
	}
	if at := s.markAt(max(applied, s.claimed)).At; at.Index > snapshot.Index && at.Term != 0 {
		e.Committed = at
	}
	// Entries of another history stay behind a snapshot until Raft replaces them.
	if e.Committed.Compare(snapshot) < 0 {
		e.Committed = snapshot
	}
	if e.Last.Compare(e.Committed) < 0 {
		e.Last = e.Committed
	}
	e.Stamp = s.markAt(e.Committed.Index).Stamp
	return e
}

// Has reports whether the log has an entry, as far as it can tell of one that it has dropped.
func (s *Store) Has(m Mark) bool {
	s.mu.RLock()
	defer s.mu.RUnlock()
	own := s.markAt(m.At.Index)
	if snapshot := s.snapshotPosition(); own.At.Term == 0 && m.At.Index < snapshot.Index {
		return m.At.Term <= snapshot.Term
	}
	return own.At == m.At && !own.Forks(m)
}

// Claim reports whether the log has a committed entry, or a snapshot past it. If so, neither
// it nor any before it will be taken back, so they can be given to the machine.
func (s *Store) Claim(m Mark) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	if m.At.Index < s.snapshotIndex() {
		return true
	}
	own := s.markAt(m.At.Index)
	if own.At != m.At || own.At.Term == 0 || own.Forks(m) || s.doomed != 0 && s.doomed <= m.At.Index {
		return false
	}
	s.claimed = max(s.claimed, m.At.Index)
	return true
}
