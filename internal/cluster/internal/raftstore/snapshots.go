package raftstore

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"math"

	"github.com/cockroachdb/pebble/v2"
	"github.com/hashicorp/raft"

	"github.com/planaria-backup/planaria/internal/kv"
)

// MaxSnapshot bounds a snapshot, which is in memory while it is sent.
const MaxSnapshot = 2 << 30

// State is a machine that keeps its own state on disk, and passes over commands that it has applied.
type State interface {
	// Sync makes the state durable, and returns the index of its last command.
	Sync() (uint64, error)
	// Export returns the whole state. Import durably replaces it, unless it is further on.
	Export() ([]byte, error)
	Import([]byte) error
}

// Snapshots is a raft.SnapshotStore that keeps no copies. A snapshot is a note
// that the machine is durable up to an index; to send one is to export the
// machine as it is then, which at worst is further on.
type Snapshots struct {
	Store *Store
	State State
}

// Found makes the store the beginning of a cluster whose one voter has the machine's state.
func (s Snapshots) Found(self raft.Server) error {
	applied, err := s.State.Sync()
	if err != nil {
		return err
	}
	store := s.Store
	empty := func(b *pebble.Batch) func() { return store.deleteRange(b, 0, math.MaxUint64-1) }
	term, _ := store.GetUint64([]byte(keyTerm))
	if err := errors.Join(store.SetUint64([]byte(keyTerm), term+1), store.write(empty)); err != nil {
		return err
	}
	return s.record(raft.SnapshotMeta{
		Version: raft.SnapshotVersionMax, ID: "founding", Index: applied, Term: term + 1,
		Configuration: raft.Configuration{Servers: []raft.Server{self}}, ConfigurationIndex: applied,
	})
}

func (s Snapshots) record(meta raft.SnapshotMeta) error {
	applied, err := s.State.Sync()
	if err != nil {
		return err
	}
	store := s.Store
	return store.write(func(b *pebble.Batch) func() {
		h := store.header
		h.Snapshot, h.Applied, h.Importing = &meta, applied, false
		setHeader := store.setHeader(b, h)
		if store.entries[meta.Index].Term == meta.Term {
			return setHeader
		}
		// The snapshot is not of this log, whose entries may be ones that were never committed.
		drop := store.deleteRange(b, 0, meta.Index)
		if store.last <= meta.Index {
			return func() { setHeader(); drop() }
		}
		// Raft replaces the later ones itself, but only if it finds the entry that they follow.
		anchor := entry{Term: meta.Term, Type: raft.LogNoop}
		_ = b.Set(entryKey(meta.Index), kv.Marshal(anchor), nil)
		return func() {
			setHeader()
			drop()
			store.entries[meta.Index], store.first = anchor, meta.Index
		}
	})
}

// List implements raft.SnapshotStore.
func (s Snapshots) List() ([]*raft.SnapshotMeta, error) {
	s.Store.mu.RLock()
	defer s.Store.mu.RUnlock()
	if s.Store.header.Snapshot == nil {
		return nil, nil
	}
	meta := *s.Store.header.Snapshot
	return []*raft.SnapshotMeta{&meta}, nil
}

// Open implements raft.SnapshotStore.
func (s Snapshots) Open(string) (*raft.SnapshotMeta, io.ReadCloser, error) {
	metas, _ := s.List()
	if len(metas) == 0 {
		return nil, nil, errors.New("there is no snapshot")
	}
	data, err := s.State.Export()
	metas[0].Size = int64(len(data))
	return metas[0], io.NopCloser(bytes.NewReader(data)), err
}

// Create implements raft.SnapshotStore.
func (s Snapshots) Create(version raft.SnapshotVersion, index, term uint64, c raft.Configuration, cIndex uint64, _ raft.Transport) (raft.SnapshotSink, error) {
	return &sink{Snapshots: s, meta: raft.SnapshotMeta{
		Version: version, ID: fmt.Sprint(term, "-", index), Index: index, Term: term, Configuration: c, ConfigurationIndex: cIndex,
	}}, nil
}

// sink stays empty for a snapshot of this node's own machine.
type sink struct {
	Snapshots
	meta raft.SnapshotMeta
	data []byte
}

func (s *sink) ID() string { return s.meta.ID }

func (s *sink) Cancel() error { return nil }

func (s *sink) Write(p []byte) (int, error) {
	if len(s.data)+len(p) > MaxSnapshot {
		return 0, fmt.Errorf("a snapshot is past the limit of %d bytes", int64(MaxSnapshot))
	}
	s.data = append(s.data, p...)
	return len(p), nil
}

// Close takes in the state before it records the snapshot, so that no crash leaves the log ahead of the machine.
func (s *sink) Close() error {
	if known, _ := s.List(); len(known) > 0 && known[0].Index > s.meta.Index {
		return errors.New("a later snapshot is in place")
	}
	if len(s.data) > 0 {
		err := s.Store.write(func(b *pebble.Batch) func() {
			h := s.Store.header
			h.Importing = true
			return s.Store.setHeader(b, h)
		})
		if err == nil {
			err = s.State.Import(s.data)
		}
		if err != nil {
			return err
		}
	}
	return s.record(s.meta)
}
