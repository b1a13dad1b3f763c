package counters

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"golang.org/x/sync/semaphore"

	"github.com/planaria-backup/planaria/internal/block"
	"github.com/planaria-backup/planaria/internal/errcode"
	"github.com/planaria-backup/planaria/internal/kv"
	"github.com/planaria-backup/planaria/internal/rpc"
)

// Source reads blocks.
type Source interface {
	Fetch(context.Context, []block.Want) error
}

// ErrNegative means that counters have lost a reference, and must be counted afresh.
var ErrNegative = errcode.Damaged.Errorf("a reference counter would fall below zero")

// Keeper answers for one node's counters. It opens them when they are first needed.
type Keeper struct {
	dir     string
	options kv.Options
	source  Source
	router  *rpc.Router

	// turn guards the rest.
	turn  *semaphore.Weighted
	table *table
	// epoch is the latest that has been opened, and open says that the table has stayed sound since.
	epoch    uint64
	open     bool
	sequence uint64
	last     []Outcome
	// copied has the shards that the run has begun to replace, and true for those that are done.
	copied map[Shard]bool
	// synced is set once the run has seen the digests. Only then are counts told, and none changes.
	synced bool
}

// New returns a Keeper, and makes it answer its peers.
func New(dir string, options kv.Options, source Source, r *rpc.Router) *Keeper {
	k := &Keeper{dir: dir, options: options, source: source, router: r, turn: semaphore.NewWeighted(1)}
	Open.Handle(r, k.begin)
	Copy.Handle(r, k.copy)
	Dump.Handle(r, k.dump)
	Apply.Handle(r, k.apply)
	Sync.Handle(r, k.sync)
	Counts.Handle(r, k.counts)
	Check.Handle(r, k.check)
	return k
}

// Close closes the counters. No call may be under way.
func (k *Keeper) Close() error {
	t := k.table
	if k.table, k.open = nil, false; t == nil {
		return nil
	}
	return t.db.Close()
}

func (k *Keeper) locked(ctx context.Context, do func() error) error {
	if k.turn.Acquire(ctx, 1) != nil {
		return context.Cause(ctx)
	}
	defer k.turn.Release(1)
	return do()
}

func errSession(s Session) error {
	return errcode.Stale.Errorf("a node's counters are not open for the run of epoch %d", s.Epoch)
}

func (k *Keeper) within(ctx context.Context, s Session, do func() error) error {
	return k.locked(ctx, func() error {
		if !k.open || k.epoch != s.Epoch {
			return errSession(s)
		}
		return do()
	})
}

// distrust takes any failure of the table as the end of it: a missing count would read as garbage.
func (k *Keeper) distrust(err error) error {
	if err == nil {
		return nil
	}
	_ = k.Close()
	if errors.Is(err, errcode.Format) || errors.Is(err, errcode.NoSpace) {
		return fmt.Errorf("the reference counters: %w", err)
	}
	k.options.Log.Warn("the reference counters are unreadable, and will be copied or counted again", "cause", err)
	return errcode.Unavailable.Errorf("a node's reference counters failed: %v", errors.Join(err, k.options.FS.RemoveAll(k.dir)))
}

func (k *Keeper) load() (err error) {
	if k.table == nil {
		k.table, err = openTable(k.dir, k.options)
	}
	return err
}

func (k *Keeper) begin(ctx context.Context, r *OpenRequest) (*Digests, error) {
	var digests Digests
	return &digests, k.locked(ctx, func() error {
		if r.Epoch <= k.epoch {
			return errSession(r.Session)
		}
		k.epoch, k.open, k.sequence, k.last, k.synced = r.Epoch, false, 0, nil, false
		k.copied = map[Shard]bool{}
		prepare := func() error {
			if err := k.load(); err != nil {
				return k.distrust(err)
			}
			return k.distrust(k.table.resolve(r.Settled))
		}
		err := prepare()
		if errors.Is(err, errcode.Unavailable) {
			err = prepare()
		}
		if err == nil {
			k.open, digests = true, k.table.digests
		}
		return err
	})
}

func (k *Keeper) copy(ctx context.Context, r *CopyRequest) (*rpc.Empty, error) {
	// Between its own steps, only a run that has yet to apply anything may replace a shard.
	step := func(do func() error) error {
		return k.within(ctx, r.Session, func() error {
			if k.sequence != 0 || k.synced {
				return errSession(r.Session)
			}
			return k.distrust(do())
		})
	}
	// A repeat of the request would add to the counts, or drop them and be too late to bring them back.
	var done, begun bool
	err := step(func() error {
		if done, begun = k.copied[r.Shard]; begun {
			return nil
		}
		k.copied[r.Shard] = false
		return k.table.drop(r.Shard)
	})
	switch {
	case done:
		return &rpc.Empty{}, nil
	case begun:
		return &rpc.Empty{}, errSession(r.Session)
	}
	for request := (DumpRequest{Session: r.Session, Shard: r.Shard}); err == nil && r.From != 0; {
		var page *[]Delta
		if page, err = Dump.Call(ctx, k.router, r.From, &request); err != nil || len(*page) == 0 {
			break
		}
		request.After = (*page)[len(*page)-1].Address
		err = step(func() error {
			counts, err := k.table.after(*page)
			if err != nil {
				return err
			}
			return k.table.write(k.table.db.NewBatch(), *page, counts)
		})
	}
	if err != nil {
		return &rpc.Empty{}, err
	}
	return &rpc.Empty{}, step(func() error {
		k.copied[r.Shard] = true
		return nil
	})
}

func (k *Keeper) dump(ctx context.Context, r *DumpRequest) (*[]Delta, error) {
	var page []Delta
	return &page, k.within(ctx, r.Session, func() (err error) {
		page, err = k.table.dump(r.Shard, r.After, MaxBatch)
		return k.distrust(err)
	})
}

func (k *Keeper) apply(ctx context.Context, r *ApplyRequest) (*[]Outcome, error) {
	var outcomes []Outcome
	return &outcomes, k.within(ctx, r.Session, func() error {
		switch {
		case len(r.Deltas) > MaxBatch:
			return errcode.Invalid.Errorf("%d counts in one call is past the limit of %d", len(r.Deltas), MaxBatch)
		case r.Sequence < k.sequence || k.synced:
			return errSession(r.Session)
		case r.Sequence == k.sequence:
			outcomes = k.last
			return nil
		}
		counts, err := k.table.after(r.Deltas)
		if err != nil {
			return k.distrust(err)
		}
		if slices.ContainsFunc(counts, negative) {
			return ErrNegative
		}
		if outcomes, err = k.follow(ctx, r.Deltas, counts); err != nil {
			return err
		}
		k.sequence, k.last = r.Sequence, outcomes
		return k.distrust(k.table.apply(r.Epoch, r.Sequence, r.Deltas, counts))
	})
}

// follows reports whether a change that leads to a count brings a block with pointers to life, or ends it.
func follows(d Delta, count int64) bool {
	return d.Address.HasPointers() && (count == 0 || count == d.By)
}

// follow reads the pointers of the blocks that have come alive or died.
func (k *Keeper) follow(ctx context.Context, deltas []Delta, counts []int64) ([]Outcome, error) {
	outcomes := make([]Outcome, len(deltas))
	var (
		wants []block.Want
		of    []int
	)
	for i, d := range deltas {
		if outcomes[i].Count = counts[i]; follows(d, counts[i]) {
			wants, of = append(wants, block.Want{Address: d.Address}), append(of, i)
		}
	}
	if len(wants) > MaxParents {
		return nil, errcode.Invalid.Errorf("%d blocks with pointers in one call is past the limit of %d", len(wants), MaxParents)
	}
	if err := k.source.Fetch(ctx, wants); err != nil {
		return nil, err
	}
	for j, want := range wants {
		if want.Err != nil {
			return nil, want.Err
		}
		outcomes[of[j]].Pointers = want.Block.Pointers
	}
	return outcomes, nil
}

func (k *Keeper) sync(ctx context.Context, s *Session) (*Digests, error) {
	var digests Digests
	return &digests, k.within(ctx, *s, func() error {
		digests, k.synced = k.table.digests, true
		return k.distrust(k.table.sync())
	})
}

func (k *Keeper) counts(ctx context.Context, r *CountsRequest) (*[]int64, error) {
	var counts []int64
	return &counts, k.within(ctx, r.Session, func() (err error) {
		if !k.synced {
			return errSession(r.Session)
		}
		counts, err = k.table.counts(r.Addresses)
		return k.distrust(err)
	})
}

// check reads every count, a shard at a time so that a run need not wait long.
func (k *Keeper) check(ctx context.Context, _ *rpc.Empty) (*CheckResponse, error) {
	response := &CheckResponse{}
	if _, err := k.options.FS.Stat(k.dir); err != nil {
		return response, nil // it has never kept any
	}
	for s := 0; s < Shards && !response.Wrong; s++ {
		if err := k.locked(ctx, func() error {
			err := k.distrust(k.checkShard(Shard(s)))
			if response.Wrong = errors.Is(err, errcode.Unavailable); response.Wrong {
				return nil
			}
			return err
		}); err != nil {
			return nil, err
		}
	}
	return response, nil
}

func (k *Keeper) checkShard(s Shard) error {
	if err := k.load(); err != nil {
		return err
	}
	var found Digests
	for after := (block.Address{}); ; {
		page, err := k.table.dump(s, after, MaxBatch)
		if err != nil {
			return err
		}
		for _, d := range page {
			found.Add(d.Address, d.By)
			after = d.Address
		}
		if len(page) < MaxBatch {
			break
		}
	}
	if found[s] != k.table.digests[s] {
		return fmt.Errorf("shard %d does not match its digest", s)
	}
	return nil
}
