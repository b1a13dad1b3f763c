package gc

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/planaria-backup/planaria/gc/internal/counters"
	"github.com/planaria-backup/planaria/internal/api"
	"github.com/planaria-backup/planaria/internal/block"
	"github.com/planaria-backup/planaria/internal/catalog"
	"github.com/planaria-backup/planaria/internal/errcode"
	"github.com/planaria-backup/planaria/internal/ledger"
	"github.com/planaria-backup/planaria/internal/walk"
	"github.com/planaria-backup/planaria/synchron"
)

// counting follows changed references down their trees, as far as blocks come alive or die.
type counting struct {
	*run
	peers   *peers
	digests counters.Digests
	// litter is the bytes that have died in one container of each synchron.
	litter map[synchron.ID]int64
	// strayed is set if a block has died whose place no index told.
	strayed bool
	// leaves wait for their turn, since nothing follows from their counts.
	leaves walk.Run
}

// count brings the counters up to the frozen references, and returns the nodes that have them.
func (r *run) count(ctx context.Context) (*peers, error) {
	var (
		s           state
		held, letGo []block.Address
	)
	if err := r.Ledger.Read(func(v *ledger.View) error {
		s, _ = stateTable.Get(v, nil)
		for _, change := range catalog.Frozen(v) {
			if change.Held {
				held = append(held, change.Address)
			} else {
				letGo = append(letGo, change.Address)
			}
		}
		return nil
	}); err != nil {
		return nil, err
	}
	total := len(held) + len(letGo)
	r.announce(api.PhaseCounting, 0, total)
	p, err := r.enlist(ctx, s)
	if err != nil {
		return nil, err
	}
	c := &counting{run: r, peers: p, digests: s.Digests, litter: map[synchron.ID]int64{}}
	// Increments come first, so that a subtree that only changes hands is not walked.
	err = c.roots(ctx, held, 1, 0, total)
	if errors.Is(err, errcode.Damaged) && !errors.Is(err, errDisagree) {
		return nil, fmt.Errorf("gc has freed nothing, since it cannot tell what a damaged backup needs (%w): "+
			"`planaria verify --repair` names it; back up its data again, or delete it with --now", err)
	}
	if err == nil {
		if err = c.roots(ctx, letGo, -1, len(held), total); errors.Is(err, errcode.Damaged) && !errors.Is(err, errDisagree) {
			err = fmt.Errorf("%w: %v", errRecount, err)
		}
	}
	if err != nil {
		return nil, err
	}
	return p, c.settle(ctx)
}

func (c *counting) roots(ctx context.Context, roots []block.Address, sign int64, done, total int) error {
	c.leaves.Take = func(sorted []block.Address) error { return c.changeSorted(ctx, sorted, sign, counters.MaxBatch) }
	for batch := range slices.Chunk(roots, counters.MaxParents) {
		if err := c.change(ctx, batch, sign); err != nil {
			return err
		}
		done += len(batch)
		c.announce(api.PhaseCounting, done, total)
	}
	return c.leaves.Flush()
}

// change adds or removes one reference for each time that an address is listed.
func (c *counting) change(ctx context.Context, addresses []block.Address, sign int64) error {
	var parents []block.Address
	for _, a := range addresses {
		if a.HasPointers() {
			parents = append(parents, a)
		} else if err := c.leaves.Add(a); err != nil {
			return err
		}
	}
	slices.SortFunc(parents, block.Address.Compare)
	return c.changeSorted(ctx, parents, sign, counters.MaxParents)
}

// changeSorted applies up to limit different addresses at a time.
func (c *counting) changeSorted(ctx context.Context, sorted []block.Address, sign int64, limit int) error {
	for len(sorted) > 0 {
		var deltas []counters.Delta
		for len(sorted) > 0 && len(deltas) < limit {
			d := counters.Delta{Address: sorted[0]}
			for ; len(sorted) > 0 && sorted[0] == d.Address; sorted = sorted[1:] {
				d.By += sign
			}
			deltas = append(deltas, d)
		}
		children, err := c.apply(ctx, deltas)
		if err == nil {
			err = c.change(ctx, children, sign)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// apply returns the pointers of the blocks that have come alive or died.
func (c *counting) apply(ctx context.Context, deltas []counters.Delta) (children []block.Address, _ error) {
	outcomes, err := c.peers.apply(ctx, deltas)
	if err != nil {
		return nil, err
	}
	var dead []block.Address
	for i, d := range deltas {
		c.digests.Add(d.Address, d.By)
		if children = append(children, outcomes[i].Pointers...); outcomes[i].Count == 0 {
			dead = append(dead, d.Address)
		}
	}
	c.report.CountedBlocks += int64(len(deltas))
	places, complete, err := c.Store.Places(ctx, dead)
	if err != nil {
		return nil, err
	}
	c.strayed = c.strayed || !complete
	for id, bytes := range places {
		c.litter[id] += bytes
	}
	return children, c.yield(ctx)
}

func (c *counting) settle(ctx context.Context) error {
	if err := c.peers.sync(ctx, &c.digests); err != nil {
		return err
	}
	// The chain hears of the litter first: nothing would find it again.
	if err := c.record(ctx, nil, c.litter); err != nil {
		return err
	}
	_, err := settle.Propose(ctx, c.Ledger, settlement{Epoch: c.epoch, Digests: c.digests, Strayed: c.strayed})
	return err
}

// record enters findings in the chain, and empties the maps.
func (r *run) record(ctx context.Context, audited, more map[synchron.ID]int64) error {
	take := func(from map[synchron.ID]int64) map[synchron.ID]int64 {
		some := map[synchron.ID]int64{}
		for id := range from {
			if len(some) == commandBatch {
				break
			}
			some[id] = from[id]
			delete(from, id)
		}
		return some
	}
	for len(audited)+len(more) > 0 {
		findings := ledger.Findings{Epoch: r.epoch, More: take(more)}
		// An audit is the last word, since after it nobody looks for the doubles that it found.
		if len(more) == 0 {
			findings.Audited = take(audited)
		}
		if _, err := ledger.Record.Propose(ctx, r.Ledger, findings); err != nil {
			return err
		}
	}
	return nil
}
