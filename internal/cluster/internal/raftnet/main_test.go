package raftnet

import (
	"bytes"
	"context"
	"errors"
	"io"
	"log/slog"
	"sync"
	"testing"
	"time"

	"github.com/hashicorp/go-hclog"
	"github.com/hashicorp/raft"

	"github.com/planaria-backup/planaria/fpn"
	"github.com/planaria-backup/planaria/internal/cluster/internal/raftstore"
	"github.com/planaria-backup/planaria/internal/faultfs"
	"github.com/planaria-backup/planaria/internal/kv"
	"github.com/planaria-backup/planaria/internal/rpc"
)

var (
	leaderSeat   = Seat{Node: 1, Incarnation: 11, Voter: true}
	followerSeat = Seat{Node: 2, Incarnation: 22, Voter: true}
	twoSeats     = []Seat{leaderSeat, followerSeat}
)

func must(t *testing.T, errs ...error) {
	t.Helper()
	if err := errors.Join(errs...); err != nil {
		t.Fatal(err)
	}
}

// trusting is the Guard of a node that has forgotten nothing.
type trusting struct{}

func (trusting) Deal(context.Context, fpn.NodeID) error { return nil }
func (trusting) Floor() (uint64, error)                 { return 0, nil }
func (trusting) Endorse(raftstore.Position) error       { return nil }

// member is a real Raft that never times out, with a machine that keeps what it is given.
type member struct {
	*Transport
	raft *raft.Raft

	mu       sync.Mutex
	applied  []raft.Log
	imported []byte
	failure  error
}

func newMember(t *testing.T, self Seat) *member {
	journal, err := raftstore.Open("/raft", kv.Options{FS: faultfs.New(), Log: slog.New(slog.DiscardHandler), CacheBytes: 1 << 16, MemTableBytes: 1 << 16})
	must(t, err)
	m, started := &member{}, make(chan struct{})
	journal.Failed = func(err error) {
		m.mu.Lock()
		defer m.mu.Unlock()
		m.failure = err
	}
	m.Transport = New(Config{Life: t.Context(), Self: self, Router: rpc.NewRouter(self.Node), Journal: journal, Guard: trusting{}, Raft: func() *raft.Raft {
		<-started
		return m.raft
	}})
	c := raft.DefaultConfig()
	c.LocalID, c.Logger, c.HeartbeatTimeout, c.ElectionTimeout, c.NoLegacyTelemetry = self.Server().ID, hclog.NewNullLogger(), time.Hour, time.Hour, true
	m.raft, err = raft.NewRaft(c, m, journal, journal, raftstore.Snapshots{Store: journal, State: m}, m.Transport)
	must(t, err)
	close(started)
	t.Cleanup(func() { must(t, m.raft.Shutdown().Error(), journal.Close()) })
	return m
}

func (m *member) Apply(log *raft.Log) any {
	if m.Journal.Claim(raftstore.Mark{At: at(log.Term, log.Index)}) {
		m.mu.Lock()
		defer m.mu.Unlock()
		m.applied = append(m.applied, *log)
	}
	return nil
}

func (m *member) Import(data []byte) error {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.imported = data
	return nil
}

func (*member) Snapshot() (raft.FSMSnapshot, error) { return nil, errors.ErrUnsupported }
func (*member) Restore(r io.ReadCloser) error       { return r.Close() }
func (*member) Sync() (uint64, error)               { return 0, nil }
func (*member) Export() ([]byte, error)             { return nil, nil }

func (m *member) stopped() error {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.failure
}

func (m *member) seats() []Seat { return SeatsOf(m.raft.GetConfiguration().Configuration()) }

// wire is an rpc.Transport that answers each request with a function of it.
type wire func(method string, request []byte) ([]byte, error)

func (w wire) RoundTrip(_ context.Context, _ fpn.NodeID, method string, request rpc.Frame, read func(io.Reader) error) error {
	answer, err := w(method, bytes.Join(request, nil))
	if err != nil {
		return err
	}
	return read(bytes.NewReader(answer))
}

func (m *member) serve(method string, request []byte) (answer []byte, _ error) {
	err := m.Router.Serve(m.Life, method, bytes.NewReader(request), func(f rpc.Frame) error {
		answer = bytes.Join(f, nil)
		return nil
	})
	return answer, err
}

func deliver[Request any](m *member, method rpc.Method[Request, verdict], request *Request) (*verdict, error) {
	r := rpc.NewRouter(leaderSeat.Node)
	r.Connect(wire(m.serve))
	return method.Call(m.Life, r, m.Self.Node, request)
}

func accept[Request any](t *testing.T, m *member, method rpc.Method[Request, verdict], request *Request) {
	t.Helper()
	if v, err := deliver(m, method, request); err != nil || !v.Yes {
		t.Fatalf("%s is answered with %+v, %v", method, v, err)
	}
}

func at(term, index uint64) raftstore.Position { return raftstore.Position{Term: term, Index: index} }

func inTerm(term uint64) envelope {
	return envelope{From: leaderSeat, To: followerSeat.Incarnation, Term: term}
}

// commands returns a message with so many entries of its own term.
func commands(term uint64, after raftstore.Position, count int) *entries {
	m := &entries{Envelope: inTerm(term), After: raftstore.Mark{At: after}}
	for range count {
		m.Entries, m.Chunks = append(m.Entries, entry{Term: term, Stamp: 7}), append(m.Chunks, []byte("command"))
	}
	return m
}

func seating(term uint64, after raftstore.Position, seats ...Seat) *entries {
	m := commands(term, after, 1)
	m.Entries[0].Type, m.Entries[0].Seats = raft.LogConfiguration, seats
	return m
}

func snapshotAt(p raftstore.Position) *piece {
	return &piece{Bulk: rpc.Bulk{Chunks: [][]byte{[]byte("state")}}, Envelope: inTerm(p.Term), Transfer: 1, Size: 5, At: p, Seats: twoSeats, SeatsAt: 1}
}
