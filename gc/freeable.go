package gc

import (
	"context"
	"encoding/binary"
	"errors"
	"maps"

	"github.com/planaria-backup/planaria/internal/block"
	"github.com/planaria-backup/planaria/internal/catalog"
	"github.com/planaria-backup/planaria/internal/errcode"
	"github.com/planaria-backup/planaria/internal/ledger"
	"github.com/planaria-backup/planaria/internal/walk"
)

const (
	// maxSample bounds the leaves that an estimate follows. With fewer in question it is exact.
	maxSample = 1 << 18
	shared    = -1
)

// owners finds the blocks that only one tree reaches. It notes the index of that tree, or shared.
type owners struct {
	parents *walk.Notes
	// leaves has one in 1<<thinning.
	leaves   map[block.Address]int32
	thinning uint
}

func (o *owners) sampled(a block.Address) bool {
	return binary.LittleEndian.Uint64(a[8:])&(1<<o.thinning-1) == 0
}

// claim reports whether a is a parent whose owner has changed, and so that of what lies below it.
func (o *owners) claim(a block.Address, owner int32) (bool, error) {
	if !a.HasPointers() {
		o.claimLeaf(a, owner)
		return false, nil
	}
	old, known := o.parents.Get(a)
	switch {
	case known && (old == owner || old == shared):
		return false, o.parents.Err()
	case known:
		owner = shared
	}
	o.parents.Set(a, owner)
	return true, o.parents.Err()
}

func (o *owners) claimLeaf(a block.Address, owner int32) {
	if !o.sampled(a) {
		return
	}
	switch old, known := o.leaves[a]; {
	case known && old != owner:
		o.leaves[a] = shared
	case !known && owner != shared:
		for o.leaves[a] = owner; len(o.leaves) > maxSample; {
			o.thinning++
			maps.DeleteFunc(o.leaves, func(a block.Address, _ int32) bool { return !o.sampled(a) })
		}
	}
}

// Freeable returns, for each of some versions' trees, about how many stored bytes no other version needs.
func (g *Collector) Freeable(ctx context.Context, trees []block.Address) ([]int64, error) {
	var all map[block.Address]int
	if err := g.config.Ledger.Read(func(v *ledger.View) error {
		all = catalog.Trees(v)
		return nil
	}); err != nil {
		return nil, err
	}
	o := &owners{parents: g.config.Scratch.Notes(), leaves: map[block.Address]int32{}}
	defer o.parents.Close()
	claim := func(tree block.Address, owner int32) error {
		err := walk.Trees(ctx, g.config.Store, []block.Address{tree}, func(a block.Address) (bool, error) { return o.claim(a, owner) })
		if errors.Is(err, errcode.Damaged) {
			return nil // it is damaged or has just been deleted, and this is an estimate
		}
		return err
	}
	// The trees in question come first, so that the leaves of the others need not be remembered.
	first := map[block.Address]int{}
	for i, tree := range trees {
		if all[tree] == 1 {
			first[tree] = i
			delete(all, tree)
			if err := claim(tree, int32(i)); err != nil {
				return nil, err
			}
		}
	}
	for tree := range all {
		if err := claim(tree, shared); err != nil {
			return nil, err
		}
	}
	bytes, err := g.weigh(ctx, o, len(trees))
	for i, tree := range trees {
		if j, sole := first[tree]; sole && err == nil {
			bytes[i] = bytes[j]
		}
	}
	return bytes, err
}

func (g *Collector) weigh(ctx context.Context, o *owners, trees int) ([]int64, error) {
	bytes := make([]int64, trees)
	// Each block stands for weight bytes on disk for each of its own in one container.
	weight := int64(g.config.Ledger.Map().Cardinality)
	waiting, count := map[int32][]block.Address{}, 0
	flush := func() error {
		for owner, addresses := range waiting {
			places, _, err := g.config.Store.Places(ctx, addresses)
			if err != nil {
				return err
			}
			for _, size := range places {
				bytes[owner] += size * weight
			}
		}
		clear(waiting)
		count = 0
		return nil
	}
	add := func(a block.Address, owner int32) error {
		if owner == shared {
			return nil
		}
		waiting[owner] = append(waiting[owner], a)
		if count++; count < maxSample {
			return nil
		}
		return flush()
	}
	if err := errors.Join(o.parents.Each(add), flush()); err != nil {
		return nil, err
	}
	weight <<= o.thinning
	for a, owner := range o.leaves {
		if err := add(a, owner); err != nil {
			return nil, err
		}
	}
	return bytes, flush()
}
