package fetch

import (
	"cmp"
	"context"
	"errors"
	"slices"

	"github.com/planaria-backup/planaria/fpn"
	"github.com/planaria-backup/planaria/internal/block"
	"github.com/planaria-backup/planaria/internal/errcode"
	"github.com/planaria-backup/planaria/internal/ledger"
	"github.com/planaria-backup/planaria/supernode/internal/coding"
	"github.com/planaria-backup/planaria/supernode/internal/locate"
	"github.com/planaria-backup/planaria/supernode/internal/peer"
)

// read is one copy of one block being put together. All its fragments come from that one position.
type read struct {
	address block.Address
	locate.Copy
	fragments [][]byte
	// asked are the components that were tried, flying those of them that have not answered, and good those that answered well.
	asked, flying, good peer.Mask
	// doubtful counts the fragments that may be good but could not be had, and cause says why.
	doubtful int
	cause    error
}

func (r *read) lacking() int { return int(r.Needed) - r.good.Count() }

// ask is one extent, and the reads whose records lie in it.
type ask struct {
	peer.Extent
	reads []*read
}

// attempt reads one copy each of some blocks. It is for one goroutine.
type attempt struct {
	*Fetcher
	m     *ledger.Map
	reads []*read

	// flights have not been answered, and landed have.
	flights, landed []*flight
	faults          map[peer.Container][]peer.Range
}

// collect gathers the fragments of some reads, which stay valid during use. It leaves the reads in their order.
func (f *Fetcher) collect(ctx context.Context, m *ledger.Map, reads []*read, use func()) {
	a := &attempt{Fetcher: f, m: m, reads: slices.Clone(reads), faults: map[peer.Container][]peer.Range{}}
	slices.SortFunc(a.reads, func(x, y *read) int {
		return cmp.Or(cmp.Compare(x.Synchron, y.Synchron), cmp.Compare(x.Offset, y.Offset))
	})
	for _, r := range reads {
		r.fragments = make([][]byte, len(r.In.Holders))
	}
	a.fly(ctx)
	use()
	for _, landed := range a.landed {
		landed.release()
	}
	a.report(ctx)
}

// terms is what holds for all reads of one class in one synchron.
type terms struct {
	in     *ledger.Synchron
	needed uint8
	// Of the readable components, laggards have been slow before and late ones are slow now.
	readable, laggards, late peer.Mask
	first                    int
}

func (a *attempt) termsOf(r *read, late []fpn.DiskID) terms {
	t := terms{in: r.In, needed: r.Needed, readable: readable(a.m, r.In)}
	if a.spread(r.In) {
		t.laggards = a.Paces.Laggards(r.In.Holders, t.readable, int(r.Needed))
	}
	for i, disk := range r.In.Holders {
		if slices.Contains(late, disk) {
			t.late |= 1 << i
		}
	}
	if r.Needed == 1 {
		t.first = max(0, slices.IndexFunc(r.In.Holders, func(d fpn.DiskID) bool { return a.m.NodeOf(d) == a.Router.Self() }))
	}
	return t
}

// spread reports whether there is any choice of disks.
func (a *attempt) spread(s *ledger.Synchron) bool {
	return slices.ContainsFunc(s.Holders, func(d fpn.DiskID) bool { return d != s.Holders[0] })
}

// choose returns the components that a read should ask for now. Some stand in for late ones
// only if that lets the read do without all that are late, so disks that are all slow get no more work.
func (t terms) choose(r *read) (chosen peer.Mask) {
	open, count := t.readable&^r.asked, r.lacking()-r.flying.Count()
	if instead := r.lacking() - (r.flying &^ t.late).Count(); instead > max(count, 0) && (open&^t.late).Count() >= instead {
		open, count = open&^t.late, instead
	}
	// The data fragments come first, since they need no decoding.
	for _, among := range [...]peer.Mask{open &^ t.laggards, open & t.laggards} {
		for i := 0; i < len(t.in.Holders) && count > 0; i++ {
			if component := (t.first + i) % len(t.in.Holders); among.Has(component) {
				chosen, count = chosen|1<<component, count-1
			}
		}
	}
	return chosen
}

// plan returns the calls that the reads need now, in the order of each disk's containers.
func (a *attempt) plan(late []fpn.DiskID) (flights []*flight) {
	var (
		t           terms
		order       []peer.Container
		byContainer = map[peer.Container][]*read{}
		passedOver  = map[fpn.DiskID][]peer.Extent{}
	)
	for _, r := range a.reads {
		if r.lacking() <= 0 {
			continue
		}
		if t.in != r.In || t.needed != r.Needed {
			t = a.termsOf(r, late)
		}
		chosen := t.choose(r)
		for i := range r.In.Holders {
			switch c := peer.Held(r.In, i); {
			case chosen.Has(i):
				if byContainer[c] == nil {
					order = append(order, c)
				}
				byContainer[c] = append(byContainer[c], r)
			case r.asked == 0 && t.laggards.Has(i):
				passedOver[c.Disk] = extend(passedOver[c.Disk], c, r.Range())
			}
		}
		r.asked, r.flying = r.asked|chosen, r.flying|chosen
	}
	open := map[fpn.DiskID]*flight{}
	for _, c := range order {
		reads := byContainer[c]
		for run, span := range peer.Runs(len(reads), func(i int) peer.Range { return reads[i].Range() }) {
			if open[c.Disk] == nil {
				open[c.Disk] = &flight{disk: c.Disk}
				flights = append(flights, open[c.Disk])
			}
			open[c.Disk].add(ask{peer.Extent{Container: c, Range: span}, reads[run.First:run.End]})
		}
	}
	for disk, extents := range passedOver {
		if open[disk] == nil {
			a.probe(a.callTo(disk, int64(extents[0].Range.Len())), extents)
		}
	}
	return flights
}

func (a *attempt) take(ask ask, data []byte, err error) {
	c := ask.Container
	for _, r := range ask.reads {
		r.flying &^= 1 << c.Component
		record, fragment := c.Fragment(data[min(int(r.Offset-ask.Range.Start), len(data)):], r.Offset)
		switch {
		case fragment != nil && record.Address == r.address && record.Sealed == r.Sealed && record.Needed == r.Needed:
			r.fragments[c.Component], r.good = fragment, r.good|1<<c.Component
		case errors.Is(err, errcode.Unavailable), errors.Is(err, errcode.Format):
			r.doubtful, r.cause = r.doubtful+1, err
		default:
			a.faults[c] = append(a.faults[c], r.Range())
		}
	}
}

var errNodeDown = errcode.Unavailable.Errorf("a node that holds the others is down")

// join fills sealed from the fragments that were collected.
func (r *read) join(m *ledger.Map, sealed []byte) error {
	lacking := r.lacking()
	if lacking <= 0 {
		if err := coding.Decode(sealed, r.fragments, int(r.Needed)); err != nil {
			return errcode.Damaged.Errorf("block %.12s is lost: %w", r.address, err)
		}
		return nil
	}
	for _, disk := range r.In.Holders {
		if !m.Readable(disk) && m.Members[m.NodeOf(disk)].Down {
			r.doubtful, r.cause = r.doubtful+1, cmp.Or(r.cause, errNodeDown)
		}
	}
	if lacking > r.doubtful {
		return errcode.Damaged.Errorf("block %.12s is lost: %d of its fragments are good, and it needs %d", r.address, r.good.Count(), r.Needed)
	}
	return errcode.Of(r.cause).Errorf("block %.12s needs %d fragments and %d can be read: %w", r.address, r.Needed, r.good.Count(), r.cause)
}

// open sets a want's block from its sealed form, which it overwrites.
func (f *Fetcher) open(want *block.Want, sealed []byte) error {
	packed, err := f.Keys.Unseal(want.Address, sealed)
	if err == nil {
		want.Block, err = f.Keys.Unpack(want.Buffer, want.Address, packed)
	}
	if err != nil {
		return errcode.Damaged.Errorf("block %.12s is lost: %w", want.Address, err)
	}
	return nil
}

// report tells the holders of the damage met, which queues its repair.
func (a *attempt) report(ctx context.Context) {
	byNode := map[fpn.NodeID][]peer.Fault{}
	for c, ranges := range a.faults {
		node := a.m.NodeOf(c.Disk)
		byNode[node] = append(byNode[node], peer.Fault{Container: c, Ranges: peer.Ranges{}.Union(ranges...)})
	}
	// If a holder does not hear of it, its scrub will find it.
	_ = peer.Each(byNode, func(node fpn.NodeID, faults []peer.Fault) error {
		_, err := peer.Suspect.Call(ctx, a.Router, node, &peer.SuspectRequest{Faults: faults})
		return err
	})
}
