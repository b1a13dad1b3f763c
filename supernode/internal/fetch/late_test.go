package fetch

import (
	"context"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/planaria-backup/planaria/fpn"
	"github.com/planaria-backup/planaria/internal/block"
	"github.com/planaria-backup/planaria/internal/ledger"
	"github.com/planaria-backup/planaria/internal/rpc"
	"github.com/planaria-backup/planaria/supernode/internal/locate"
	"github.com/planaria-backup/planaria/supernode/internal/pace"
	"github.com/planaria-backup/planaria/supernode/internal/peer"
	"github.com/planaria-backup/planaria/synchron"
)

// lateAfterOneRead reads a block from disks that each take some time, and returns the components that then count as late.
func lateAfterOneRead(t *testing.T, needed uint8, times []time.Duration) (late []int) {
	m := &ledger.Map{Members: map[fpn.NodeID]ledger.Member{1: {ID: 1}}, Disks: map[fpn.DiskID]ledger.Disk{}}
	s, record := &ledger.Synchron{ID: 1}, synchron.Record{Address: block.Address{1}, Sealed: 12, Needed: needed}
	for i := range times {
		id := fpn.DiskID(i + 1)
		s.Holders, m.Disks[id] = append(s.Holders, id), ledger.Disk{ID: id, Node: 1}
	}
	router := rpc.NewRouter(1)
	peer.Read.Handle(router, func(ctx context.Context, r *peer.ReadRequest) (*peer.ReadResponse, error) {
		c := r.Extents[0].Container
		select {
		case <-time.After(times[c.Component]):
		case <-ctx.Done():
			return nil, context.Cause(ctx)
		}
		response := &peer.ReadResponse{}
		response.Chunks = [][]byte{make([]byte, record.Size())}
		record.Frame(response.Chunks[0])
		c.Stamp(response.Chunks[0], synchron.Start)
		return response, nil
	})
	f := New(nil, router, nil, locate.New(nil, router), &pace.Board{})
	r := &read{address: record.Address, Copy: locate.Copy{In: s, Location: peer.Location{Synchron: s.ID, Offset: synchron.Start, Sealed: record.Sealed, Needed: needed}}}
	f.collect(t.Context(), m, []*read{r}, func() {})
	if f.Close(); r.lacking() > 0 {
		t.Fatalf("%d fragments are lacking", r.lacking())
	}
	for i, disk := range s.Holders {
		if f.Paces.IsLate(disk) {
			late = append(late, i)
		}
	}
	return late
}

func TestOnlyADiskThatOthersOutranIsLate(t *testing.T) {
	const ms = time.Millisecond
	for name, c := range map[string]struct {
		needed uint8
		times  []time.Duration
		late   []int
	}{
		"all are as slow, and one suffices": {1, slices.Repeat([]time.Duration{180 * ms}, 6), nil},
		"all are as slow, and two suffice":  {2, slices.Repeat([]time.Duration{120 * ms}, 6), nil},
		"one has it cached":                 {2, []time.Duration{0, 25 * ms, 25 * ms, 25 * ms}, nil},
		"the only one asked is slow":        {1, []time.Duration{time.Minute, 5 * ms, 5 * ms}, []int{0}},
		"one of several is slow":            {3, []time.Duration{5 * ms, time.Minute, 5 * ms, 5 * ms}, []int{1}},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				if late := lateAfterOneRead(t, c.needed, c.times); !slices.Equal(late, c.late) {
					t.Fatalf("the components %v count as late, not %v", late, c.late)
				}
			})
		})
	}
}
