package mend

import (
	"context"
	"hash/crc32"
	"slices"
	"sync"
	"time"

	"github.com/planaria-backup/planaria/internal/fair"
	"github.com/planaria-backup/planaria/internal/rpc"

	"github.com/planaria-backup/planaria/fpn"
	"github.com/planaria-backup/planaria/internal/errcode"
	"github.com/planaria-backup/planaria/internal/ledger"
	"github.com/planaria-backup/planaria/supernode/internal/index"
	"github.com/planaria-backup/planaria/supernode/internal/peer"
	"github.com/planaria-backup/planaria/synchron"
)

const (
	// maxSplitBits bounds the containers that one split has open.
	maxSplitBits = 4
	// Timeout bounds a peer's work on one synchron, which on a busy disk may get a two-hundredth of its time.
	Timeout = time.Hour
)

// Pieces returns the prefixes that a rewrite of s should have: its own, unless its supernode has split.
func (m *Mender) Pieces(s *ledger.Synchron) []fpn.Prefix {
	var prefixes []fpn.Prefix
	for _, c := range m.ledger.Map().Network.Under(s.Prefix) {
		p := c.Prefix
		for p.Len > s.Prefix.Len+maxSplitBits {
			p = p.Parent()
		}
		prefixes = append(prefixes, p)
	}
	return slices.Compact(prefixes)
}

// ErrNameless is why a synchron is left as it is. Its containers may only have been moved aside,
// or have spares, and nobody can tell whether a backup needs the records that they lack.
func ErrNameless(among ...synchron.ID) error {
	return errcode.Damaged.Errorf("no disk can name some of the records in synchrons %x, as after rot, or a crash and a recovery: put back any "+
		"containers that were moved, or once `planaria verify` names no backup that you need, give them up with `planaria gc --full --force`", among)
}

// Split divides a synchron among the supernodes that its own has split into, and returns the pieces.
func (m *Mender) Split(ctx context.Context, s *ledger.Synchron) ([]ledger.Synchron, error) {
	return m.Rewrite(ctx, ledger.Draft{Sources: []synchron.ID{s.ID}, Prefixes: m.Pieces(s)}, nil, func(r ledger.Rewrite) error {
		if r.Gaps {
			return ErrNameless(s.ID)
		}
		_, err := ledger.Replace.Propose(ctx, m.ledger, r)
		return err
	})
}

// Rewrite has every holder copy the blocks of a draft's sources, less those at
// the offsets in drop, into its targets. No fragment crosses the network unless
// one is rotten. Once all have synced and agree, commit makes the switch.
func (m *Mender) Rewrite(ctx context.Context, draft ledger.Draft, drop map[synchron.ID][]int64, commit func(ledger.Rewrite) error) ([]ledger.Synchron, error) {
	r, err := ledger.Prepare.Propose(ctx, m.ledger, draft)
	if err != nil {
		return nil, err
	}
	holders := peer.PartsByNode(m.ledger.Map(), r.Sources[0].Holders)
	done := r.Sources
	err = m.rewriteOn(ctx, holders, &r, drop)
	if err == nil && r.Gaps {
		err = m.checkUnmoved(ctx, r.Sources)
	}
	if err == nil {
		err = commit(r)
	}
	if err != nil {
		// This drops the targets only if they are still empty, so it is safe after a commit that may have landed.
		done = r.Targets
		_, _ = ledger.Seal.Propose(ctx, m.ledger, idsOf(done))
	}
	m.Discard(ctx, holders, idsOf(done))
	return r.Targets, err
}

// checkUnmoved tells a true gap from a source that another rewrite or a move has taken away meanwhile.
func (m *Mender) checkUnmoved(ctx context.Context, sources []ledger.Synchron) error {
	if err := m.ledger.Barrier(ctx); err != nil {
		return err
	}
	for _, s := range sources {
		if now := m.ledger.Synchron(s.ID); now == nil || !slices.Equal(now.Holders, s.Holders) {
			return errcode.Stale.Errorf("synchron %x changed while it was rewritten", s.ID)
		}
	}
	return nil
}

func idsOf(synchrons []ledger.Synchron) []synchron.ID {
	ids := make([]synchron.ID, len(synchrons))
	for i, s := range synchrons {
		ids[i] = s.ID
	}
	return ids
}

// Discard has holders delete the containers of dropped synchrons now, since a
// full disk needs the room for the next rewrite. One that fails to does so at its next sweep.
func (m *Mender) Discard(ctx context.Context, holders map[fpn.NodeID][]peer.Part, ids []synchron.ID) {
	_ = peer.Each(holders, func(node fpn.NodeID, parts []peer.Part) error {
		_, err := peer.Discard.Call(ctx, m.router, node, &peer.DiscardRequest{Index: m.ledger.Applied(), Synchrons: ids, Parts: parts})
		return err
	})
}

func (m *Mender) discard(ctx context.Context, r *peer.DiscardRequest) (*rpc.Empty, error) {
	if err := m.ledger.Reach(ctx, r.Index); err != nil {
		return nil, err
	}
	var containers []peer.Container
	for _, id := range r.Synchrons {
		for _, part := range r.Parts {
			if m.ledger.Synchron(id) == nil {
				containers = append(containers, part.Of(id))
			}
		}
	}
	return &rpc.Empty{}, m.holder.Sweep(ctx, containers)
}

// rewriteOn fills in the contents of r's targets.
func (m *Mender) rewriteOn(ctx context.Context, holders map[fpn.NodeID][]peer.Part, r *ledger.Rewrite, drop map[synchron.ID][]int64) error {
	ctx, cancel := context.WithTimeout(ctx, Timeout)
	defer cancel()
	var (
		mu    sync.Mutex
		first *peer.RewriteResponse
	)
	asked := *r
	err := peer.Each(holders, func(node fpn.NodeID, parts []peer.Part) error {
		response, err := peer.Rewrite.Call(ctx, m.router, node, &peer.RewriteRequest{Index: m.ledger.Applied(), Rewrite: asked, Parts: parts, Drop: drop})
		if err != nil {
			return err
		}
		mu.Lock()
		defer mu.Unlock()
		if r.Gaps = r.Gaps || response.Gaps; first == nil {
			first = response
		}
		if len(response.Contents) != len(r.Targets) || response.Digest != first.Digest || !slices.Equal(response.Contents, first.Contents) {
			return errcode.Unavailable.Errorf("the holders of synchron %x disagree about its blocks", r.Sources[0].ID)
		}
		return nil
	})
	if err != nil {
		return err
	}
	for i := range r.Targets {
		r.Targets[i].Contents = first.Contents[i]
	}
	return nil
}

// rewriting is one node's share of a rewrite.
type rewriting struct {
	*Mender
	*peer.RewriteRequest
	response peer.RewriteResponse
	// outputs and entries are by target. An output is made when its first block comes.
	outputs []*output
	entries [][]index.Entry
}

func (m *Mender) rewrite(ctx context.Context, r *peer.RewriteRequest) (*peer.RewriteResponse, error) {
	if err := m.ledger.Reach(ctx, r.Index); err != nil {
		return nil, err
	}
	if m.turn.Acquire(ctx, 1) != nil {
		return nil, context.Cause(ctx)
	}
	defer m.turn.Release(1)
	for _, t := range r.Rewrite.Targets {
		if err := m.checkUnwritten(t.ID, r.Parts); err != nil {
			return nil, err
		}
	}
	ctx = fair.WithTag(ctx, fair.Tag{Class: fair.GC})
	targets := len(r.Rewrite.Targets)
	w := &rewriting{Mender: m, RewriteRequest: r, outputs: make([]*output, targets), entries: make([][]index.Entry, targets)}
	w.response.Contents = make([]ledger.Contents, targets)
	defer func() {
		for _, out := range w.outputs {
			if out != nil {
				out.discard()
			}
		}
	}()
	for i := range r.Rewrite.Sources {
		if m.mends.Load() > 0 {
			ctx = fair.WithClass(ctx, fair.Rebuild) // it is holding one up
		}
		if err := w.copy(ctx, &r.Rewrite.Sources[i]); err != nil {
			return nil, err
		}
	}
	for i, out := range w.outputs {
		if out != nil {
			if err := out.install(w.entries[i]); err != nil {
				return nil, err
			}
		}
	}
	return &w.response, nil
}

// checkUnwritten refuses a repeat of a request. The ledger alone cannot: the switch may come, and
// the sources go, while the repeat reads them. Its containers would then displace those that count.
func (m *Mender) checkUnwritten(target synchron.ID, parts []peer.Part) error {
	errWritten := errcode.Stale.Errorf("synchron %x is no longer being written", target)
	if now := m.ledger.Synchron(target); now == nil || now.Length != 0 {
		return errWritten
	}
	for _, part := range parts {
		switch exists, err := m.holder.Exists(part.Of(target)); {
		case err != nil:
			return err
		case exists:
			return errWritten
		}
	}
	return nil
}

func (w *rewriting) copy(ctx context.Context, s *ledger.Synchron) error {
	wanted := wantedBy(w.Parts, len(s.Holders))
	cluster := w.ledger.Map()
	st := w.walk(cluster, s, w.source(ctx, cluster, s), wanted)
	defer st.Close()
	targets := w.RewriteRequest.Rewrite.Targets
	end := int64(synchron.Start)
	for st.Next() {
		if ctx.Err() != nil {
			return context.Cause(ctx)
		}
		if st.Offset > end && st.Doubt() != nil {
			return errBeyondRepair(s.ID, st)
		}
		w.response.Gaps = w.response.Gaps || st.Offset > end
		end = st.Offset + int64(st.Record.Size())
		if _, dropped := slices.BinarySearch(w.Drop[s.ID], st.Offset); dropped {
			continue
		}
		fragments, _ := st.Gather(wanted)
		t := slices.IndexFunc(targets, func(t ledger.Synchron) bool { return t.Prefix.Contains(st.Record.Address[:]) })
		if t < 0 || inDoubt(st, w.Parts, func(c uint8) bool { return fragments[c] == nil }) {
			return errBeyondRepair(s.ID, st)
		}
		if w.outputs[t] == nil {
			var err error
			if w.outputs[t], err = w.newOutput(ctx, targets[t].ID, targets[t].Prefix, w.Parts, synchron.Essential); err != nil {
				return err
			}
		}
		w.entries[t] = append(w.entries[t], index.Entry{Record: st.Record, Offset: w.outputs[t].end})
		w.response.Contents[t].Add(st.Record)
		w.response.Digest = crc32.Update(w.response.Digest, crc32.IEEETable, st.Record.Address[:])
		if err := w.outputs[t].add(st.Record, fragments); err != nil {
			return err
		}
	}
	if end < s.Length && st.Doubt() != nil {
		return errBeyondRepair(s.ID, st)
	}
	w.response.Gaps = w.response.Gaps || end < s.Length
	return nil
}
