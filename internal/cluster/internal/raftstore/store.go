package raftstore

import (
	"cmp"
	"crypto/rand"
	"encoding/binary"
	"errors"
	"fmt"
	"maps"
	"slices"
	"sync"

	"github.com/cockroachdb/pebble/v2"
	"github.com/hashicorp/raft"

	"github.com/planaria-backup/planaria/internal/errcode"
	"github.com/planaria-backup/planaria/internal/kv"
)

// The first byte of a key.
const (
	tagEntry  = 'e'
	tagHeader = 'h'
	tagValue  = 'v'
)

// ErrOverruled stops a node whose history the others do not share.
var ErrOverruled = errcode.Damaged.Errorf("the other nodes lack commands that this one has applied, as when a voter is put back from an older copy: " +
	"run `planaria recover` here and join the others to it, or give up those commands by emptying this node and joining it anew")

type header struct {
	Format int `cbor:"1,keyasint"`
	// Incarnation is this store's name to Raft. A node that loses its store
	// comes back under another, since it has forgotten its votes.
	Incarnation uint64             `cbor:"2,keyasint"`
	Snapshot    *raft.SnapshotMeta `cbor:"3,keyasint,omitempty"`
	// Applied is what the machine had made durable at that snapshot.
	Applied uint64 `cbor:"4,keyasint,omitempty"`
	// Importing is set from before the machine takes in a snapshot until one is recorded.
	Importing bool `cbor:"5,keyasint,omitempty"`
}

// fed reports whether a machine has come to an index by the log's entries. One that came with a snapshot can be past entries that it was never given.
func (h header) fed(applied uint64) bool { return applied > h.Applied && !h.Importing }

type entry struct {
	_    struct{} `cbor:",toarray"`
	Term uint64
	Type raft.LogType
	Data []byte
	// Stamp is that of the process that made the entry.
	Stamp uint64
}

// Store is a raft.LogStore and a raft.StableStore.
type Store struct {
	db *kv.DB
	// Failed is called when a write fails. It must cut the node off before it returns.
	Failed func(error)
	// Applied returns the index of the machine's last command.
	Applied func() uint64
	// writing orders the writes, so that mu is not held during a sync. It guards closed.
	writing sync.Mutex
	closed  bool
	// stamp goes on the entries that this process makes.
	stamp uint64
	// fresh is set if this process has created the store.
	fresh bool

	mu          sync.RWMutex
	header      header
	entries     map[uint64]entry
	first, last uint64
	values      map[string][]byte
	grown       chan struct{}
	// claimed is the last entry that may have gone to the machine, and doomed the first that is being taken back.
	claimed, doomed uint64
	// voteTerm waits for the candidate that goes with it.
	voteTerm []byte
}

// Open opens or creates the store in dir.
func Open(dir string, o kv.Options) (*Store, error) {
	// Rot must not pass for the log's end: an earlier log may make this node the only voter.
	o.Serial = true
	db, err := kv.Open(dir, o)
	if err != nil {
		return nil, err
	}
	s := &Store{
		db: db, stamp: random(), Failed: func(error) {}, Applied: func() uint64 { return 0 },
		entries: map[uint64]entry{}, values: map[string][]byte{}, grown: make(chan struct{}),
	}
	if err = s.load(); err == nil && s.header.Incarnation == 0 {
		s.fresh = true
		err = s.write(func(b *pebble.Batch) func() { return s.setHeader(b, header{Format: kv.Format, Incarnation: random()}) })
	}
	if err != nil {
		return nil, errors.Join(err, db.Close())
	}
	return s, nil
}

// random is never zero.
func random() uint64 {
	var b [8]byte
	_, _ = rand.Read(b[:]) // it never fails
	return binary.BigEndian.Uint64(b[:]) | 1
}

func (s *Store) load() (err error) {
	it, err := s.db.NewIter(nil)
	if err != nil {
		return err
	}
	for ok := it.First(); ok && err == nil; ok = it.Next() {
		switch key := it.Key(); {
		case len(key) == 0:
		case key[0] == tagHeader:
			if err = kv.Unmarshal(it.Value(), &s.header); err == nil {
				err = kv.CheckFormat("the Raft log", s.header.Format)
			}
		case key[0] == tagValue:
			s.values[string(key[1:])] = slices.Clone(it.Value())
		case key[0] == tagEntry && len(key) == 9:
			var e entry
			err = kv.Unmarshal(it.Value(), &e)
			s.entries[binary.BigEndian.Uint64(key[1:])] = e
		}
	}
	if err = errors.Join(err, it.Close()); err != nil {
		return err
	}
	s.findEnds()
	for index := s.snapshotIndex() + 1; index <= s.last; index++ {
		if _, found := s.entries[index]; !found {
			return errcode.Damaged.Errorf("the Raft log lacks entry %d", index)
		}
	}
	return nil
}

func (s *Store) snapshotIndex() uint64 {
	if s.header.Snapshot == nil {
		return 0
	}
	return s.header.Snapshot.Index
}

func (s *Store) findEnds() {
	s.first, s.last = 0, 0
	if indexes := slices.Collect(maps.Keys(s.entries)); len(indexes) > 0 {
		s.first, s.last = slices.Min(indexes), slices.Max(indexes)
	}
}

// write syncs the batch that fill makes, and then runs the function that fill returns on the memory.
func (s *Store) write(fill func(*pebble.Batch) func()) error {
	s.writing.Lock()
	defer s.writing.Unlock()
	if s.closed {
		return errors.New("the Raft log is closed") // Raft does not wait for a heartbeat when it shuts down
	}
	b := s.db.NewBatch()
	remember := fill(b)
	if err := s.db.Commit(b, true); err != nil {
		err = fmt.Errorf("write the Raft log: %w", err)
		s.Failed(err)
		return err
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	remember()
	close(s.grown)
	s.grown = make(chan struct{})
	return nil
}

func (s *Store) setHeader(b *pebble.Batch, h header) func() {
	_ = b.Set([]byte{tagHeader}, kv.Marshal(h), nil)
	return func() { s.header = h }
}

// Close closes the store.
func (s *Store) Close() error {
	s.writing.Lock()
	defer s.writing.Unlock()
	s.closed = true
	return s.db.Close()
}

// Incarnation returns the store's name to Raft.
func (s *Store) Incarnation() uint64 {
	s.mu.RLock()
	defer s.mu.RUnlock()
	return s.header.Incarnation
}

// Fresh reports whether this process has created the store, which then cannot have forgotten anything.
func (s *Store) Fresh() bool { return s.fresh }

// Promised returns how far the machine must have got for this log to be enough for the rest.
func (s *Store) Promised() uint64 {
	s.mu.RLock()
	defer s.mu.RUnlock()
	return s.header.Applied
}

// Grown returns a channel that is closed at the next write.
func (s *Store) Grown() <-chan struct{} {
	s.mu.RLock()
	defer s.mu.RUnlock()
	return s.grown
}

func entryKey(index uint64) []byte { return binary.BigEndian.AppendUint64([]byte{tagEntry}, index) }

// FirstIndex implements raft.LogStore.
func (s *Store) FirstIndex() (uint64, error) {
	s.mu.RLock()
	defer s.mu.RUnlock()
	return s.first, nil
}

// LastIndex implements raft.LogStore.
func (s *Store) LastIndex() (uint64, error) {
	s.mu.RLock()
	defer s.mu.RUnlock()
	return s.last, nil
}

// GetLog implements raft.LogStore.
func (s *Store) GetLog(index uint64, log *raft.Log) error {
	s.mu.RLock()
	defer s.mu.RUnlock()
	e, found := s.entries[index]
	if !found {
		return raft.ErrLogNotFound
	}
	*log = e.log(index)
	return nil
}

// StoreLog implements raft.LogStore.
func (s *Store) StoreLog(log *raft.Log) error { return s.StoreLogs([]*raft.Log{log}) }

// StoreLogs implements raft.LogStore.
func (s *Store) StoreLogs(logs []*raft.Log) error {
	return s.write(func(b *pebble.Batch) func() {
		entries := make([]entry, len(logs))
		for i, log := range logs {
			entries[i] = entry{Term: log.Term, Type: log.Type, Data: log.Data, Stamp: cmp.Or(StampOf(log), s.stamp)}
			_ = b.Set(entryKey(log.Index), kv.Marshal(entries[i]), nil)
		}
		return func() {
			for i, log := range logs {
				if s.first == 0 {
					s.first = log.Index
				}
				s.entries[log.Index], s.last = entries[i], max(s.last, log.Index)
			}
		}
	})
}

// DeleteRange implements raft.LogStore. It refuses to take back entries that the
// machine has applied: this replica would differ from the others for good.
func (s *Store) DeleteRange(first, last uint64) error {
	applied := s.Applied()
	s.mu.Lock()
	compaction := last <= s.snapshotIndex()
	overruled := !compaction && (first <= s.claimed || first <= applied && s.header.fed(applied))
	if !compaction {
		s.doomed = first
	}
	s.mu.Unlock()
	if overruled {
		s.Failed(ErrOverruled)
		return ErrOverruled
	}
	return s.write(func(b *pebble.Batch) func() {
		forget := s.deleteRange(b, first, last)
		return func() {
			if forget(); !compaction {
				s.doomed = 0
			}
		}
	})
}

func (s *Store) deleteRange(b *pebble.Batch, first, last uint64) func() {
	_ = b.DeleteRange(entryKey(first), entryKey(last+1), nil)
	return func() {
		maps.DeleteFunc(s.entries, func(index uint64, _ entry) bool { return first <= index && index <= last })
		s.findEnds()
	}
}
