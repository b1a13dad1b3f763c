package supernode

import (
	"cmp"
	"context"
	"errors"
	"maps"
	"slices"
	"sync"

	"github.com/planaria-backup/planaria/fpn"
	"github.com/planaria-backup/planaria/internal/block"
	"github.com/planaria-backup/planaria/internal/errcode"
	"github.com/planaria-backup/planaria/internal/ledger"
	"github.com/planaria-backup/planaria/supernode/internal/locate"
	"github.com/planaria-backup/planaria/supernode/internal/mend"
	"github.com/planaria-backup/planaria/supernode/internal/peer"
	"github.com/planaria-backup/planaria/synchron"
)

const findBatch = 4096

// Liveness reports which of up to 4096 blocks a root reaches.
type Liveness func(context.Context, []block.Address) ([]bool, error)

// Garbage is what one synchron can do without. Its sizes are those in one container.
type Garbage struct {
	// Blocks is how many records were examined.
	Blocks int64
	// Elsewhere is the copies in other synchrons that this one makes redundant.
	Elsewhere map[synchron.ID]int64

	in *ledger.Synchron
	// dead are the records that no root reaches, and doubles those with a better copy among keepers.
	dead, doubles []peer.Location
	keepers       map[synchron.ID]bool
	// needed are the records that a root reaches, the doubles too.
	needed []peer.Listed
	// tail was written and never acknowledged.
	tail int64
	// nameless is the records whose headers no holder could read.
	nameless int64
	// doubtful is set if a holder may have more records than it could list.
	doubtful bool
}

func sizeOf(records []peer.Location) (bytes int64) {
	for _, at := range records {
		bytes += int64(at.Range().Len())
	}
	return bytes
}

// Bytes returns the size of the garbage, with all that could not be examined.
func (g *Garbage) Bytes() int64 { return sizeOf(g.dead) + sizeOf(g.doubles) + g.tail + g.nameless }

// Places returns how many bytes the copies of some blocks take in one container of each synchron, and whether
// each was found. An index that was rebuilt lacks those whose headers had rotted, and a block may be moving.
func (u Upkeep) Places(ctx context.Context, addresses []block.Address) (places map[synchron.ID]int64, complete bool, _ error) {
	places, complete = map[synchron.ID]int64{}, true
	for batch := range slices.Chunk(addresses, findBatch) {
		found, err := u.locator.Find(ctx, batch, locate.Nearest)
		if err != nil {
			return nil, false, err
		}
		for _, copies := range found {
			complete = complete && len(copies) > 0
			for _, c := range copies {
				places[c.Synchron] += int64(c.Range().Len())
			}
		}
	}
	return places, complete, nil
}

// Examine holds each block of a sealed synchron against the counters of a run, and against its other copies.
func (u Upkeep) Examine(ctx context.Context, epoch uint64, s *ledger.Synchron, liveness Liveness) (*Garbage, error) {
	g := &Garbage{Elsewhere: map[synchron.ID]int64{}, in: s, keepers: map[synchron.ID]bool{}}
	records, err := u.list(ctx, g)
	if err != nil {
		return nil, err
	}
	g.Blocks, g.tail = int64(len(records)), u.longestTail(ctx, s)
	g.nameless = s.Length - synchron.Start
	for _, r := range records {
		g.nameless -= int64(r.At.Range().Len())
	}
	// The counters and the index are in this order.
	slices.SortFunc(records, func(a, b peer.Listed) int { return a.Address.Compare(b.Address) })
	// What is needed takes the place of what has been looked at.
	g.needed = records[:0]
	for batch := range slices.Chunk(records, findBatch) {
		live, err := liveness(ctx, addressesOf(batch))
		if err != nil {
			return nil, err
		}
		var needed []peer.Listed
		for i, r := range batch {
			if live[i] {
				needed = append(needed, r)
			} else {
				g.dead = append(g.dead, r.At)
			}
		}
		if err := u.findDoubles(ctx, epoch, g, needed); err != nil {
			return nil, err
		}
		g.needed = append(g.needed, needed...)
	}
	slices.SortFunc(g.needed, byOffset)
	return g, nil
}

func byOffset(a, b peer.Listed) int { return cmp.Compare(a.At.Offset, b.At.Offset) }

func addressesOf(records []peer.Listed) []block.Address {
	addresses := make([]block.Address, len(records))
	for i, r := range records {
		addresses[i] = r.Address
	}
	return addresses
}

// list asks one holder after another until it has every record.
func (u Upkeep) list(ctx context.Context, g *Garbage) (all []peer.Listed, failure error) {
	s, m := g.in, u.ledger.Map()
	nodes := slices.Sorted(maps.Keys(peer.PartsByNode(m, s.Holders)))
	answered := false
	for i := range nodes {
		node := nodes[(i+int(s.ID%synchron.ID(len(nodes))))%len(nodes)]
		if member, present := m.Members[node]; !present {
			continue
		} else if member.Down {
			failure = errcode.Unavailable.Errorf("a node that holds synchron %x is down", s.ID)
			continue
		}
		ctx, cancel := context.WithTimeout(ctx, mend.Timeout)
		defer cancel()
		all = slices.Grow(all, int(min(s.Blocks, s.Length/synchron.RecordHeaderSize)))
		for from := int64(synchron.Start); from < s.Length; from = all[len(all)-1].At.Range().End {
			page, err := peer.List.Call(ctx, u.router, node, &peer.ListRequest{Index: u.ledger.Applied(), Synchron: s.ID, From: from})
			if err == nil && slices.ContainsFunc(page.Records, func(r peer.Listed) bool { return r.At.Offset < from || r.At.Needed == 0 }) {
				err = peer.ErrAnswer
			}
			if err != nil {
				failure = err
				break
			}
			g.doubtful = g.doubtful || page.Doubtful
			if answered, all = true, append(all, page.Records...); len(page.Records) < peer.MaxList {
				break
			}
		}
		slices.SortStableFunc(all, byOffset)
		if all = slices.Compact(all); int64(len(all)) >= s.Blocks {
			return all, nil
		}
	}
	g.doubtful = g.doubtful || failure != nil
	if answered && !errors.Is(failure, errcode.Unavailable) {
		failure = nil
	}
	return all, failure
}

// longestTail asks every holder that is up, since a crash leaves each with a tail of its own.
func (u Upkeep) longestTail(ctx context.Context, s *ledger.Synchron) (tail int64) {
	var mu sync.Mutex
	m := u.ledger.Map()
	// A tail that goes unseen costs only its room.
	_ = peer.Each(peer.PartsByNode(m, s.Holders), func(node fpn.NodeID, _ []peer.Part) error {
		if member, present := m.Members[node]; !present || member.Down {
			return nil
		}
		page, err := peer.List.Call(ctx, u.router, node, &peer.ListRequest{Index: u.ledger.Applied(), Synchron: s.ID, From: s.Length})
		if err == nil {
			mu.Lock()
			defer mu.Unlock()
			tail = max(tail, page.Tail)
		}
		return nil
	})
	return tail
}

// outranks is one fixed order, so that two copies are never each dropped for the other.
func outranks(a, b peer.Location) bool {
	return cmp.Or(cmp.Compare(b.Needed, a.Needed), cmp.Compare(a.Synchron, b.Synchron), cmp.Compare(a.Offset, b.Offset)) > 0
}

func (u Upkeep) findDoubles(ctx context.Context, epoch uint64, g *Garbage, records []peer.Listed) error {
	found, err := u.locator.Find(ctx, addressesOf(records), locate.Nearest)
	if err != nil {
		return err
	}
	var (
		doubled []peer.Listed
		rivals  []locate.Copy
	)
	for i, r := range records {
		best := locate.Copy{Location: r.At}
		for _, c := range found[i] {
			if outranks(c.Location, best.Location) {
				best = c
			} else if outranks(r.At, c.Location) && c.Synchron != g.in.ID {
				g.Elsewhere[c.Synchron] += int64(c.Range().Len())
			}
		}
		if best.Location != r.At {
			doubled, rivals = append(doubled, r), append(rivals, best)
		}
	}
	whole, err := u.locator.Whole(ctx, epoch, addressesOf(doubled), rivals)
	if err != nil {
		return err
	}
	m := u.ledger.Map()
	for i, r := range doubled {
		ours, theirs := Judge(m, g.in.Holders, int(r.At.Needed), m.Readable), Judge(m, rivals[i].In.Holders, int(rivals[i].Needed), m.Readable)
		if whole[i] && theirs.or(ours) == theirs {
			g.doubles, g.keepers[rivals[i].Synchron] = append(g.doubles, r.At), true
		}
	}
	return nil
}
