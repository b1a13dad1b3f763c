package raftnet

import (
	"github.com/hashicorp/raft"

	"github.com/planaria-backup/planaria/internal/cluster/internal/raftstore"
	"github.com/planaria-backup/planaria/internal/errcode"
	"github.com/planaria-backup/planaria/internal/rpc"
)

const (
	// MaxCommand bounds one entry.
	MaxCommand = 16 << 20
	// maxPiece bounds a piece of a snapshot, and the entries of a message that has several.
	maxPiece = 4 << 20
	// maxEntries is Raft's own limit on the entries of a message.
	maxEntries = 1024
	maxNumber  = raftstore.MaxNumber
)

const (
	entriesMethod  rpc.Method[entries, verdict] = "raft.entries"
	voteMethod     rpc.Method[vote, verdict]    = "raft.vote"
	snapshotMethod rpc.Method[piece, verdict]   = "raft.snapshot"
	standMethod    rpc.Method[stand, verdict]   = "raft.stand"
)

var errMalformed = errcode.Invalid.Errorf("a message of Raft is malformed")

// envelope is what every request begins with.
type envelope struct {
	_    struct{} `cbor:",toarray"`
	From Seat
	// To is the incarnation that it is meant for.
	To   uint64
	Term uint64
}

func (e envelope) valid() bool { return e.From.Node != 0 && e.Term != 0 && e.Term < maxNumber }

// covers reports whether a position can be in the log of the sender.
func (e envelope) covers(p raftstore.Position) bool {
	return p.Term <= e.Term && p.Index < maxNumber && (p.Term == 0) == (p.Index == 0)
}

func (e envelope) header() raft.RPCHeader {
	id := []byte(e.From.Server().ID)
	return raft.RPCHeader{ProtocolVersion: raft.ProtocolVersionMax, ID: id, Addr: id}
}

// verdict answers every request.
type verdict struct {
	Term uint64 `cbor:"1,keyasint,omitempty"`
	Yes  bool   `cbor:"2,keyasint,omitempty"`
	// Last is the index at which a follower's log ends. Mismatch is set if it needs earlier entries.
	Last     uint64 `cbor:"3,keyasint,omitempty"`
	Mismatch bool   `cbor:"4,keyasint,omitempty"`
}

// entries has one chunk for each entry. With none, and nothing else but its envelope, it is a heartbeat.
type entries struct {
	rpc.Bulk
	Envelope  envelope       `cbor:"1,keyasint"`
	After     raftstore.Mark `cbor:"2,keyasint,omitzero"`
	Entries   []entry        `cbor:"3,keyasint,omitempty"`
	Committed uint64         `cbor:"4,keyasint,omitempty"`
}

type entry struct {
	_           struct{} `cbor:",toarray"`
	Term, Stamp uint64
	Type        raft.LogType
	// Seats stands for the data of a configuration, at whose decoding Raft may panic.
	Seats []Seat
}

func (m *entries) heartbeat() bool {
	return len(m.Entries) == 0 && m.After.At.Index == 0 && m.Committed == 0
}

// mark returns that of the nth entry, counted from one. The one before the first is After.
func (m *entries) mark(n int) raftstore.Mark {
	if n == 0 {
		return m.After
	}
	e := m.Entries[n-1]
	return raftstore.Mark{At: raftstore.Position{Term: e.Term, Index: m.After.At.Index + uint64(n)}, Stamp: e.Stamp}
}

func (m *entries) valid() bool {
	if !m.Envelope.valid() || !m.Envelope.covers(m.After.At) || len(m.Entries) > maxEntries || len(m.Entries) != len(m.Chunks) {
		return false
	}
	for i, e := range m.Entries {
		known := e.Type == raft.LogCommand || e.Type == raft.LogNoop || e.Type == raft.LogConfiguration && validSeats(e.Seats)
		if !known || e.Term < m.mark(i).At.Term || !m.Envelope.covers(m.mark(i+1).At) || len(m.Chunks[i]) > MaxCommand {
			return false
		}
	}
	return true
}

type vote struct {
	Envelope envelope           `cbor:"1,keyasint"`
	Last     raftstore.Position `cbor:"2,keyasint"`
	// Trial asks only what the answer would be. Invited is set if the leader has asked the candidate to stand.
	Trial   bool `cbor:"3,keyasint,omitempty"`
	Invited bool `cbor:"4,keyasint,omitempty"`
}

// stand asks a voter to take over the lead.
type stand struct {
	Envelope envelope `cbor:"1,keyasint"`
}

// piece has one chunk, which is a part of a snapshot.
type piece struct {
	rpc.Bulk
	Envelope envelope `cbor:"1,keyasint"`
	// Transfer is the same for all pieces of one export.
	Transfer uint64             `cbor:"2,keyasint"`
	Offset   int64              `cbor:"3,keyasint"`
	Size     int64              `cbor:"4,keyasint"`
	At       raftstore.Position `cbor:"5,keyasint"`
	Seats    []Seat             `cbor:"6,keyasint"`
	// SeatsAt is the index of the entry that gave the seats.
	SeatsAt uint64 `cbor:"7,keyasint"`
}

func (m *piece) valid() bool {
	if !m.Envelope.valid() || !m.Envelope.covers(m.At) || m.At.Index == 0 || m.SeatsAt > m.At.Index || !validSeats(m.Seats) || len(m.Chunks) != 1 {
		return false
	}
	length := int64(len(m.Chunks[0]))
	return m.Size <= raftstore.MaxSnapshot && 0 <= m.Offset && m.Offset < m.Size && 0 < length && length <= m.Size-m.Offset
}
