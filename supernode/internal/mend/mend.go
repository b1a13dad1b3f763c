package mend

import (
	"context"
	"slices"
	"sync/atomic"

	"golang.org/x/sync/semaphore"

	"github.com/planaria-backup/planaria/fpn"
	"github.com/planaria-backup/planaria/internal/errcode"
	"github.com/planaria-backup/planaria/internal/fair"
	"github.com/planaria-backup/planaria/internal/ledger"
	"github.com/planaria-backup/planaria/internal/rpc"
	"github.com/planaria-backup/planaria/supernode/internal/holder"
	"github.com/planaria-backup/planaria/supernode/internal/peer"
	"github.com/planaria-backup/planaria/synchron"
)

// Mender does one node's share of that work.
type Mender struct {
	ledger *ledger.Ledger
	router *rpc.Router
	holder *holder.Holder
	// turn keeps a sweep from deleting a container that is about to count.
	turn *semaphore.Weighted
	// mends counts those that have or wait for the turn.
	mends atomic.Int32
}

// New returns a Mender, and makes it answer its peers.
func New(l *ledger.Ledger, r *rpc.Router, h *holder.Holder) *Mender {
	m := &Mender{ledger: l, router: r, holder: h, turn: semaphore.NewWeighted(1)}
	peer.Mend.Handle(r, func(ctx context.Context, request *peer.MendRequest) (*peer.MendResponse, error) {
		if err := l.Reach(ctx, request.Index); err != nil {
			return nil, err
		}
		return m.Mend(ctx, request.Synchron)
	})
	peer.Rewrite.Handle(r, m.rewrite)
	peer.Discard.Handle(r, m.discard)
	return m
}

// due returns the components of s that this node should write now, with their disks.
func (m *Mender) due(cluster *ledger.Map, s *ledger.Synchron) []peer.Part {
	var parts []peer.Part
	for i := range s.Holders {
		part := peer.Part{Disk: cluster.Target(s, i), Component: uint8(i)}
		disk := m.holder.All()[part.Disk]
		if disk == nil || s.Length == 0 {
			continue
		}
		c := part.Of(s.ID)
		if part.Disk != s.Holders[i] || len(m.holder.Index.DamageOf(c)) > 0 || disk.Size(c.Name) < s.Length {
			parts = append(parts, part)
		}
	}
	return parts
}

// Mend writes this node's containers of one synchron, where they are not whole and in place.
func (m *Mender) Mend(ctx context.Context, id synchron.ID) (*peer.MendResponse, error) {
	m.mends.Add(1)
	defer m.mends.Add(-1)
	if m.turn.Acquire(ctx, 1) != nil {
		return nil, context.Cause(ctx)
	}
	defer m.turn.Release(1)
	response := &peer.MendResponse{}
	s := m.ledger.Synchron(id)
	if s == nil || len(m.due(m.ledger.Map(), s)) == 0 {
		return response, nil
	}
	if !s.Sealed {
		if _, err := ledger.Seal.Propose(ctx, m.ledger, []synchron.ID{id}); err != nil {
			return nil, err
		}
		if s = m.ledger.Synchron(id); s == nil {
			return response, nil
		}
	}
	cluster := m.ledger.Map()
	parts := m.due(cluster, s)
	relocation := ledger.Relocation{ID: id, Node: m.router.Self(), Fence: cluster.Members[m.router.Self()].Fence}
	for _, part := range parts {
		if from := s.Holders[part.Component]; from != part.Disk {
			relocation.Moves = append(relocation.Moves, ledger.Move{Component: int(part.Component), From: from, To: part.Disk})
		}
	}
	ctx = fair.WithTag(ctx, fair.Tag{Class: classOf(cluster, s, parts)})
	parts = slices.DeleteFunc(parts, func(part peer.Part) bool { return m.reuse(ctx, s, part) })
	if len(parts) > 0 {
		if err := m.rebuild(ctx, cluster, s, parts, response); err != nil {
			return nil, err
		}
		m.holder.Moved.Add(response.WrittenBytes)
	}
	if len(relocation.Moves) == 0 {
		return response, nil
	}
	_, err := ledger.Relocate.Propose(ctx, m.ledger, relocation)
	return response, err
}

// classOf counts as a rebuild only what brings redundancy back. A move from a sound disk is housekeeping, like gc.
func classOf(cluster *ledger.Map, s *ledger.Synchron, parts []peer.Part) fair.Class {
	for _, part := range parts {
		if from := s.Holders[part.Component]; from == part.Disk || !cluster.Readable(from) || cluster.Disks[from].Failing {
			return fair.Rebuild
		}
	}
	return fair.GC
}

// reuse reports whether a whole container is on the disk already, as on a node
// that has come back, and makes it ready to count.
func (m *Mender) reuse(ctx context.Context, s *ledger.Synchron, part peer.Part) bool {
	c := part.Of(s.ID)
	disk, err := m.holder.Get(part.Disk)
	if err != nil || disk.Size(c.Name) < s.Length {
		return false
	}
	if _, damage, err := m.holder.For(ctx).Scan(c, s.Length); err != nil || len(damage) > 0 || disk.Settle(c.Name) != nil {
		return false
	}
	entries, covered, _ := m.holder.For(ctx).Entries(s.ID, []peer.Part{part}, synchron.Start, s.Length)
	m.holder.Index.SetDamage(c, nil)
	return covered == s.Length && m.holder.Index.Add(s.ID, peer.Range{Start: synchron.Start, End: covered}, entries) == nil
}

// Sweep deletes the containers that no longer count, and what crashed rebuilds left behind.
func (m *Mender) Sweep(ctx context.Context) error {
	if m.turn.Acquire(ctx, 1) != nil {
		return context.Cause(ctx)
	}
	defer m.turn.Release(1)
	for id, disk := range m.holder.All() {
		_ = m.holder.Blame(id, disk.RemoveDrafts())
	}
	strays := m.holder.Strays()
	if slices.ContainsFunc(strays, func(c peer.Container) bool { return m.ledger.Synchron(c.Synchron) != nil }) {
		// A relocation that timed out could otherwise commit after its container is gone.
		if _, err := ledger.RaiseFence.Propose(ctx, m.ledger, m.router.Self()); err != nil {
			return err
		}
	}
	m.holder.ForgetSpareDamage()
	// Rebuilds wait for the sweep, so what it reads must not wait like a scrub.
	return m.holder.Sweep(fair.WithTag(ctx, fair.Tag{Class: fair.Rebuild}), strays)
}

// source reads a synchron's containers from wherever they are.
func (m *Mender) source(ctx context.Context, cluster *ledger.Map, s *ledger.Synchron) func(int, []byte, int64) ([]byte, error) {
	disks := m.holder.For(ctx)
	return func(component int, buffer []byte, offset int64) ([]byte, error) {
		c := peer.Held(s, component)
		node := cluster.NodeOf(c.Disk)
		if !cluster.Readable(c.Disk) {
			return nil, errAway(c.Disk)
		}
		if node == m.router.Self() {
			return disks.ReadInto(c, buffer, offset)
		}
		extent := peer.Extent{Container: c, Range: peer.Range{Start: offset, End: offset + int64(len(buffer))}}
		response, err := peer.Read.Call(ctx, m.router, node, &peer.ReadRequest{Extents: []peer.Extent{extent}})
		if err != nil {
			return nil, errcode.Unavailable.Errorf("%w", err)
		}
		defer response.Release()
		if len(response.Chunks) != 1 {
			return nil, peer.ErrAnswer
		}
		return buffer[:copy(buffer, response.Chunks[0])], response.Failures[0].Err()
	}
}

func errAway(disk fpn.DiskID) error {
	return errcode.Unavailable.Errorf("disk %08x is out of reach", uint32(disk))
}
