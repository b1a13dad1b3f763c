package gc

import (
	"cmp"
	"context"
	"errors"
	"slices"

	"github.com/planaria-backup/planaria/internal/api"
	"github.com/planaria-backup/planaria/internal/block"
	"github.com/planaria-backup/planaria/internal/errcode"
	"github.com/planaria-backup/planaria/internal/ledger"
	"github.com/planaria-backup/planaria/supernode"
	"github.com/planaria-backup/planaria/synchron"
)

// sweep is the part of a run that acts on settled counters. A synchron that it
// cannot deal with is left for a later run; only the counters' failure stops it.
type sweep struct {
	*run
	peers *peers
	// failure is the counters' first.
	failure error
	// skipped has why each synchron was left.
	skipped map[synchron.ID]error
}

func (s *sweep) carryOut(ctx context.Context) error {
	s.skipped = map[synchron.ID]error{}
	// Containers that a crash left behind may be taking the room that a rewrite needs.
	if err := s.Store.Sweep(ctx); err != nil {
		return err
	}
	for _, phase := range []func(context.Context) error{s.examineNew, s.reclaim, s.compact} {
		if err := phase(ctx); err != nil {
			return err
		}
	}
	s.report.GarbageBytes = 0
	var cause error
	left := 0
	for _, in := range s.Ledger.Synchrons() {
		s.report.GarbageBytes += in.Garbage * int64(len(in.Holders))
		if err := s.skipped[in.ID]; err != nil {
			left, cause = left+1, err
		}
	}
	if left > 0 {
		s.note("Some sets of containers (%d) were left for a later run: %v.", left, cause)
	}
	return nil
}

func (s *sweep) live(ctx context.Context, addresses []block.Address) ([]bool, error) {
	live, err := s.peers.live(ctx, addresses)
	s.failure = errors.Join(s.failure, err)
	return live, err
}

// visit does one phase's work on each item.
func visit[T any](ctx context.Context, s *sweep, phase api.CollectPhase, items []T, do func(T) error) error {
	for i, item := range items {
		s.announce(phase, i, len(items))
		if err := errors.Join(do(item), s.failure); err != nil {
			return err
		}
		if err := s.yield(ctx); err != nil {
			return err
		}
	}
	s.announce(phase, len(items), len(items))
	return nil
}

// examine returns nil if the synchron has changed or cannot be read.
func (s *sweep) examine(ctx context.Context, id synchron.ID) *supernode.Garbage {
	in := s.Ledger.Synchron(id)
	if in == nil || !in.Sealed || in.Length == 0 || in.Epoch >= s.epoch {
		return nil
	}
	g, err := s.Store.Examine(ctx, s.epoch, in, s.live)
	if s.skipped[id] = err; err != nil {
		return nil
	}
	s.report.ExaminedBlocks += g.Blocks
	return g
}

// examineNew finds what no counter has ever covered: the blocks of abandoned backups, and doubles.
func (s *sweep) examineNew(ctx context.Context) error {
	var fresh []synchron.ID
	for _, in := range s.Ledger.Synchrons() {
		if !in.Audited && in.Epoch < s.epoch {
			fresh = append(fresh, in.ID)
		}
	}
	audited, more := map[synchron.ID]int64{}, map[synchron.ID]int64{}
	err := visit(ctx, s, api.PhaseExamining, fresh, func(id synchron.ID) error {
		if g := s.examine(ctx, id); g != nil {
			audited[id] = g.Bytes()
			for other, bytes := range g.Elsewhere {
				more[other] += bytes
			}
		}
		if len(audited) < commandBatch {
			return nil
		}
		return s.record(ctx, audited, more)
	})
	if err != nil {
		return err
	}
	return s.record(ctx, audited, more)
}

func (s *sweep) tolerance() tolerance {
	switch {
	case s.options.Full:
		return 0
	case s.options.Thrifty && !s.Store.SpaceShort():
		return thrifty
	}
	return thorough
}

func (s *sweep) reclaim(ctx context.Context) error {
	t, audited := s.tolerance(), map[synchron.ID]int64{}
	err := visit(ctx, s, api.PhaseReclaiming, reclaimable(s.Ledger.Synchrons(), s.epoch, t), func(in *ledger.Synchron) error {
		// The chain has only an estimate: blocks may have come back to life.
		if g := s.examine(ctx, in.ID); g != nil {
			if audited[in.ID] = g.Bytes(); t.exceeded(g.Bytes(), in.Length) {
				done, err := s.Store.Reclaim(ctx, s.epoch, g, s.options.Force)
				if err != nil && s.options.Force {
					err = cmp.Or(s.Store.Evacuate(ctx, g), err)
				}
				s.tally(in.ID, done, err)
			}
		}
		return nil
	})
	if err != nil {
		return err
	}
	return s.record(ctx, audited, nil)
}

func (s *sweep) compact(ctx context.Context) error {
	// One that cannot be rewritten would keep its whole group apart.
	chain := slices.DeleteFunc(s.Ledger.Synchrons(), func(in *ledger.Synchron) bool { return errors.Is(s.skipped[in.ID], errcode.Damaged) })
	return visit(ctx, s, api.PhaseCompacting, repackable(s.Ledger.Map(), chain), func(group []*ledger.Synchron) error {
		done, err := s.Store.Repack(ctx, s.epoch, group)
		s.tally(group[0].ID, done, err)
		return nil
	})
}

func (s *sweep) tally(id synchron.ID, done supernode.Reclaimed, err error) {
	s.skipped[id] = err
	s.report.FreedBlocks += done.Blocks
	s.report.FreedBytes += max(done.FreedBytes, 0)
	s.report.RewrittenBytes += done.RewrittenBytes
}
