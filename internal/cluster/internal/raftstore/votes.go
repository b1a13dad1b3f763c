package raftstore

import (
	"encoding/binary"
	"maps"
	"slices"

	"github.com/cockroachdb/pebble/v2"
)

// Raft's names for its values.
const (
	keyTerm          = "CurrentTerm"
	keyVoteTerm      = "LastVoteTerm"
	keyVoteCandidate = "LastVoteCand"
)

// Set implements raft.StableStore. Raft would panic at an error; Failed has
// cut the node off by then, so that nobody hears of a vote that was not kept.
//
// Raft sets a vote's term and then its candidate. A crash between the two would give
// the new term's vote to the old term's candidate, whatever its log, so they are one write.
func (s *Store) Set(key, value []byte) error {
	values := map[string][]byte{string(key): slices.Clone(value)}
	s.mu.Lock()
	switch string(key) {
	case keyVoteTerm:
		s.voteTerm, values = values[keyVoteTerm], nil
	case keyVoteCandidate:
		values[keyVoteTerm] = s.voteTerm
	}
	s.mu.Unlock()
	if values == nil {
		return nil
	}
	_ = s.write(func(b *pebble.Batch) func() {
		for key, value := range values {
			_ = b.Set(append([]byte{tagValue}, key...), value, nil)
		}
		return func() { maps.Copy(s.values, values) }
	})
	return nil
}

// Get implements raft.StableStore.
func (s *Store) Get(key []byte) ([]byte, error) {
	s.mu.RLock()
	defer s.mu.RUnlock()
	return s.values[string(key)], nil
}

// SetUint64 implements raft.StableStore.
func (s *Store) SetUint64(key []byte, value uint64) error {
	return s.Set(key, binary.BigEndian.AppendUint64(nil, value))
}

// GetUint64 implements raft.StableStore.
func (s *Store) GetUint64(key []byte) (uint64, error) {
	if value, _ := s.Get(key); len(value) == 8 {
		return binary.BigEndian.Uint64(value), nil
	}
	return 0, nil
}
