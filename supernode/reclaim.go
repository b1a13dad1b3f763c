package supernode

import (
	"context"
	"maps"
	"slices"
	"sync"

	"github.com/planaria-backup/planaria/fpn"
	"github.com/planaria-backup/planaria/internal/block"
	"github.com/planaria-backup/planaria/internal/errcode"
	"github.com/planaria-backup/planaria/internal/ledger"
	"github.com/planaria-backup/planaria/supernode/internal/mend"
	"github.com/planaria-backup/planaria/supernode/internal/peer"
	"github.com/planaria-backup/planaria/synchron"
)

// Reclaimed is the outcome of a rewrite. Its bytes are those on disk, with parity.
type Reclaimed struct{ Blocks, FreedBytes, RewrittenBytes int64 }

func outcome(sources []*ledger.Synchron, targets []ledger.Synchron, tail int64) (r Reclaimed) {
	width := int64(len(sources[0].Holders))
	r.FreedBytes = tail * width
	for _, s := range sources {
		r.Blocks, r.FreedBytes = r.Blocks+s.Blocks, r.FreedBytes+s.Length*width
	}
	for _, t := range targets {
		r.Blocks, r.FreedBytes, r.RewrittenBytes = r.Blocks-t.Blocks, r.FreedBytes-t.Length*width, r.RewrittenBytes+t.Length*width
	}
	return r
}

// Reclaim removes the garbage that no writer has relied on since the run began.
// A synchron with nothing else is dropped, which needs no room and not every holder.
// Records that no holder can name, or only a lost disk could, go only with giveUp.
func (u Upkeep) Reclaim(ctx context.Context, epoch uint64, g *Garbage, giveUp bool) (Reclaimed, error) {
	s, m := g.in, u.ledger.Map()
	errAway := errcode.Unavailable.Errorf("a disk that holds synchron %x is away", s.ID)
	whole := s.Length - synchron.Start
	if garbage := sizeOf(g.dead) + sizeOf(g.doubles); garbage < whole && !m.Rewritable(s) {
		switch {
		case int64(len(g.dead)+len(g.doubles)) < g.Blocks || g.doubtful || !stranded(m, s):
			return Reclaimed{}, errAway
		case !giveUp:
			return Reclaimed{}, errcode.Damaged.Errorf("only a lost disk could say what else synchron %x holds, and `planaria gc --force` gives that up", s.ID)
		}
		whole = garbage
	}
	if g.nameless > 0 && !giveUp {
		if g.doubtful {
			return Reclaimed{}, errcode.Unavailable.Errorf("some of synchron %x cannot be read now", s.ID)
		}
		return Reclaimed{}, mend.ErrNameless(s.ID)
	}
	condemned, condemners, err := u.condemn(ctx, epoch, s, g.dead)
	if err != nil {
		return Reclaimed{}, err
	}
	// A writer who has relied on a double is as well served by its keeper.
	drop := slices.Concat(condemned, g.doubles)
	reclamation := ledger.Reclamation{Epoch: epoch, Condemners: condemners, Keepers: slices.Sorted(maps.Keys(g.keepers))}
	commit := func(r ledger.Rewrite) error {
		if r.Gaps && !giveUp {
			return mend.ErrNameless(s.ID)
		}
		// What a writer has kept is garbage again if that writer fails.
		for i, t := range r.Targets {
			// The holders may have copied records that they had failed to list.
			examined := len(r.Targets) == 1 && t.Blocks == g.Blocks-int64(len(drop))
			r.Targets[i].Audit = ledger.Audit{Audited: examined, Garbage: sizeOf(g.dead) - sizeOf(condemned)}
		}
		reclamation.Rewrite = r
		_, err := ledger.Reclaim.Propose(ctx, u.ledger, reclamation)
		return err
	}
	var targets []ledger.Synchron
	switch {
	case sizeOf(drop) == whole:
		if err = commit(ledger.Rewrite{Sources: []ledger.Synchron{*s}, Gaps: whole < s.Length-synchron.Start}); err == nil {
			u.mender.Discard(ctx, peer.PartsByNode(m, s.Holders), []synchron.ID{s.ID})
		}
	case len(drop) == 0 && g.tail == 0 && (g.nameless == 0 || g.doubtful):
		return Reclaimed{}, nil
	case !m.Rewritable(s):
		err = errAway
	default:
		offsets := offsetsOf(drop)
		slices.Sort(offsets)
		draft := ledger.Draft{Sources: []synchron.ID{s.ID}, Prefixes: u.mender.Pieces(s)}
		targets, err = u.mender.Rewrite(ctx, draft, map[synchron.ID][]int64{s.ID: offsets}, commit)
	}
	if err != nil {
		return Reclaimed{}, err
	}
	return outcome([]*ledger.Synchron{s}, targets, g.tail), nil
}

// stranded reports whether s cannot be rewritten, and only for want of disks that have been given up.
func stranded(m *ledger.Map, s *ledger.Synchron) bool {
	return !m.Rewritable(s) && !slices.ContainsFunc(s.Holders, func(id fpn.DiskID) bool { return id != 0 && !m.Writable(id) && !m.Disks[id].Lost })
}

// Evacuate stores again what is needed of a stranded synchron, so that the next run can drop it.
func (s *Store) Evacuate(ctx context.Context, g *Garbage) error {
	if !stranded(s.ledger.Map(), g.in) || len(g.needed) == len(g.doubles) {
		return nil
	}
	byKind := map[bool][]block.Address{}
	for _, r := range g.needed {
		byKind[r.Root] = append(byKind[r.Root], r.Address)
	}
	for roots, addresses := range byKind {
		for batch := range slices.Chunk(addresses, findBatch) {
			if err := s.Refresh(ctx, batch, roots); err != nil {
				return err
			}
		}
	}
	return nil
}

func offsetsOf(records []peer.Location) []int64 {
	offsets := make([]int64, len(records))
	for i, at := range records {
		offsets[i] = at.Offset
	}
	return offsets
}

// condemn returns the dead records that no holder has marked, and the holders that have given their word.
func (u Upkeep) condemn(ctx context.Context, epoch uint64, s *ledger.Synchron, dead []peer.Location) (_ []peer.Location, by []fpn.NodeID, _ error) {
	m := u.ledger.Map()
	var mu sync.Mutex
	kept := map[int64]bool{}
	// Whether enough have answered is judged below, and again by the ledger.
	_ = peer.Each(peer.PartsByNode(m, s.Holders), func(node fpn.NodeID, _ []peer.Part) error {
		if member, present := m.Members[node]; !present || member.Down {
			return nil
		}
		var marked []int64
		for offsets := range slices.Chunk(offsetsOf(dead), peer.MaxList) {
			response, err := peer.Condemn.Call(ctx, u.router, node, &peer.CondemnRequest{Epoch: epoch, Synchron: s.ID, Offsets: offsets})
			if err != nil {
				return err
			}
			marked = append(marked, response.Kept...)
		}
		mu.Lock()
		defer mu.Unlock()
		for _, offset := range marked {
			kept[offset] = true
		}
		by = append(by, node)
		return nil
	})
	if !m.Condemned(s, by) {
		return nil, nil, errcode.Unavailable.Errorf("too many holders of synchron %x are away or have restarted", s.ID)
	}
	return slices.DeleteFunc(slices.Clone(dead), func(at peer.Location) bool { return kept[at.Offset] }), by, nil
}

// Repack copies sealed synchrons of one prefix and one list of holders, whole,
// into one for each supernode that now has that prefix.
func (u Upkeep) Repack(ctx context.Context, epoch uint64, sources []*ledger.Synchron) (Reclaimed, error) {
	draft := ledger.Draft{Prefixes: u.mender.Pieces(sources[0])}
	audit := ledger.Audit{Audited: len(draft.Prefixes) == 1}
	for _, s := range sources {
		draft.Sources = append(draft.Sources, s.ID)
		audit = ledger.Audit{Audited: audit.Audited && s.Audited, Garbage: audit.Garbage + s.Garbage}
	}
	targets, err := u.mender.Rewrite(ctx, draft, nil, func(r ledger.Rewrite) error {
		if r.Gaps {
			return mend.ErrNameless(draft.Sources...)
		}
		for i := range r.Targets {
			r.Targets[i].Audit = audit
		}
		_, err := ledger.Repack.Propose(ctx, u.ledger, ledger.Reclamation{Epoch: epoch, Rewrite: r})
		return err
	})
	if err != nil {
		return Reclaimed{}, err
	}
	return outcome(sources, targets, 0), nil
}

// SpaceShort reports whether one of this node's disks has less than a tenth of its room left.
func (u Upkeep) SpaceShort() bool {
	for _, disk := range u.holder.All() {
		if usage, err := disk.Usage(); err == nil && usage.Free < usage.Capacity/10 {
			return true
		}
	}
	return false
}
