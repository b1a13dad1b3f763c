package holder

import (
	"context"
	"time"

	"github.com/planaria-backup/planaria/fpn"
	"github.com/planaria-backup/planaria/internal/errcode"
	"github.com/planaria-backup/planaria/internal/fair"
	"github.com/planaria-backup/planaria/internal/ledger"
	"github.com/planaria-backup/planaria/supernode/internal/index"
	"github.com/planaria-backup/planaria/supernode/internal/peer"
	"github.com/planaria-backup/planaria/supernode/internal/stripe"
	"github.com/planaria-backup/planaria/synchron"
)

// catchUpRetry is the wait before containers that could not be read are tried again.
const catchUpRetry = 5 * time.Second

// lookups answers from the index, after filling in whatever a crash or rot took from it.
type lookups struct {
	disks  *Disks
	index  *index.Index
	ledger *ledger.Ledger

	mu       fair.Mutex
	caughtUp basis
	retry    time.Time
}

// basis is what a catch-up was done for. The zero value matches no state with disks.
type basis struct{ index, disks uint64 }

func (l *lookups) lookup(ctx context.Context, r *peer.LookupRequest) (*peer.LookupResponse, error) {
	err := l.disks.ready()
	if err != nil {
		return nil, err
	}
	for range 3 {
		var generation uint64
		if generation, err = l.catchUp(ctx); err != nil {
			continue
		}
		// A synchron that this replica has not heard of yet may be known to the asker.
		next := l.ledger.NextID()
		var found [][]peer.Location
		found, err = l.index.Lookup(r.Addresses, func(id synchron.ID) bool { return uint64(id) >= next || l.ledger.Synchron(id) != nil })
		if err == nil && generation == l.index.Generation() {
			return &peer.LookupResponse{Locations: found}, nil
		}
	}
	if err == nil {
		err = errcode.Unavailable.Errorf("the index keeps failing")
	}
	return nil, err
}

func (l *lookups) catchUp(ctx context.Context) (generation uint64, err error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	_, version := l.disks.versioned()
	now := basis{l.index.Generation(), version}
	if l.caughtUp == now && (l.retry.IsZero() || time.Now().Before(l.retry)) {
		return now.index, nil
	}
	l.caughtUp, l.retry = basis{}, time.Time{}
	for _, s := range l.ledger.Synchrons() {
		from, end := l.index.Covered(s.ID), s.Length
		if !s.Sealed || s.Length == 0 {
			end = stripe.ToEOF // what was synced before a crash may yet be committed
		}
		if from >= end {
			continue
		}
		if ctx.Err() != nil {
			return 0, context.Cause(ctx)
		}
		entries, covered, certain := l.disks.Entries(s.ID, l.disks.PartsOf(s), from, end)
		if !certain {
			l.retry = time.Now().Add(catchUpRetry)
		}
		if len(entries) > 0 {
			if err := l.index.Add(s.ID, peer.Range{Start: from, End: covered}, entries); err != nil {
				return 0, err
			}
		}
	}
	l.caughtUp = now
	return now.index, nil
}

// PartsOf returns the components of s that this node's disks hold.
func (d *Disks) PartsOf(s *ledger.Synchron) []peer.Part {
	var parts []peer.Part
	disks := d.All()
	for i, disk := range s.Holders {
		if disks[disk] != nil {
			parts = append(parts, peer.Part{Disk: disk, Component: uint8(i)})
		}
	}
	return parts
}

// Stripe walks local parts of a synchron.
func (d *Disks) Stripe(id synchron.ID, parts []peer.Part, start, end int64) *stripe.Stripe {
	const cardinality = fpn.MaxCardinality // a record's class cannot be judged here
	var (
		components []int
		containers [cardinality]peer.Container
	)
	for _, part := range parts {
		if part.Component < cardinality {
			components, containers[part.Component] = append(components, int(part.Component)), part.Of(id)
		}
	}
	return stripe.New(id, cardinality, components, func(component int, buffer []byte, offset int64) ([]byte, error) {
		return d.ReadInto(containers[component], buffer, offset)
	}, start, end)
}

// Entries lists the records that local parts have between two offsets. It
// returns how far the list has no gap, and whether every read succeeded.
func (d *Disks) Entries(id synchron.ID, parts []peer.Part, from, end int64) (entries []index.Entry, covered int64, certain bool) {
	st := d.Stripe(id, parts, from, end)
	defer st.Close()
	for covered = from; st.Next(); {
		entries = append(entries, index.Entry{Record: st.Record, Offset: st.Offset})
		if st.Offset == covered {
			covered += int64(st.Record.Size())
		}
	}
	return entries, covered, st.Doubt() == nil
}
