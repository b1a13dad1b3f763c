package gc

import (
	"context"
	"errors"
	"log/slog"
	"slices"
	"testing"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/planaria-backup/planaria/fpn"
	"github.com/planaria-backup/planaria/gc/internal/counters"
	"github.com/planaria-backup/planaria/internal/api"
	"github.com/planaria-backup/planaria/internal/block"
	"github.com/planaria-backup/planaria/internal/kv"
	"github.com/planaria-backup/planaria/internal/ledger"
	"github.com/planaria-backup/planaria/internal/rpc"
	"github.com/planaria-backup/planaria/internal/rpc/garble"
)

// childless gives every block no pointers.
type childless struct{}

func (childless) Fetch(context.Context, []block.Want) error { return nil }

var countOnTwo = ledger.Define("test-count-on-two", func(tx *ledger.Tx, _ ledger.Done) (ledger.Done, error) {
	m := tx.EditMap()
	m.Members, m.Collecting = map[fpn.NodeID]ledger.Member{1: {ID: 1}, 2: {ID: 2}}, true
	editState(tx, func(s *state) { s.Coordinator = 1 })
	return ledger.Done{}, nil
})

// Two nodes keep the counters. Whatever becomes of one message between them and a third, its run fails or has the right counts.
func FuzzRun(f *testing.F) {
	methods := []string{"gc.open", "gc.copy", "gc.apply", "gc.sync", "gc.counts", "gc.check", "gc.progress"}
	for method := range methods {
		for _, script := range garble.Seeds() {
			f.Add(uint8(method), false, script)
			f.Add(uint8(method), true, script)
		}
	}
	options := kv.Options{FS: vfs.NewMem(), Log: slog.New(slog.DiscardHandler), CacheBytes: 1 << 20, MemTableBytes: 256 << 10}
	db, err := kv.Open("state", options)
	if err != nil {
		f.Fatal(err)
	}
	f.Cleanup(func() { _ = db.Close() })
	machine, err := ledger.NewMachine(db)
	l := &ledger.Ledger{Machine: machine, Log: ledger.Solo(machine), Now: time.Now}
	_, founding := ledger.Found.Propose(f.Context(), l, ledger.Founding{Cardinality: 1, Founder: ledger.Member{ID: 1}})
	if _, forming := countOnTwo.Propose(f.Context(), l, ledger.Done{}); errors.Join(err, founding, forming) != nil {
		f.Fatal(err, founding, forming)
	}
	var (
		tap     garble.Tap
		g       *Collector
		keepers []*counters.Keeper
		epoch   uint64
	)
	stop := func() {
		for _, k := range keepers {
			_ = k.Close()
		}
	}
	restart := func() {
		stop()
		cable := garble.Cable{}
		tap.Transport, keepers, epoch = cable, nil, 0
		for node := fpn.NodeID(1); node <= 3; node++ {
			cable[node] = rpc.NewRouter(node)
			cable[node].Connect(&tap)
			g, options.FS = New(Config{Ledger: l, Router: cable[node]}), vfs.NewMem()
			g.progress.Store(&api.CollectProgress{Phase: api.PhaseCounting, Done: 1, Total: 2})
			keepers = append(keepers, counters.New("counters", options, childless{}, cable[node]))
		}
	}
	restart()
	f.Cleanup(stop)
	f.Fuzz(func(t *testing.T, method uint8, answer bool, script []byte) {
		ctx := t.Context()
		addresses := []block.Address{{0: 1, 9: 1}, {0: 1, 9: 2}, {0: 2, 9: 3}}
		deltas := []counters.Delta{{Address: addresses[0], By: 1}, {Address: addresses[1], By: 2}}
		// The ledger's digests are those of no counts, so a run begins by dropping the shard of the last.
		count := func() (*peers, error) {
			s := state{Settled: epoch}
			epoch++
			p, err := (&run{Config: g.config, epoch: epoch}).enlist(ctx, s)
			if err == nil {
				_, err = p.apply(ctx, deltas)
			}
			for _, d := range deltas {
				s.Digests.Add(d.Address, d.By)
			}
			if err == nil {
				err = p.sync(ctx, &s.Digests)
			}
			return p, err
		}
		// A garbled epoch may have fenced a keeper for good, and a table slows down with its history.
		const maxEpoch = 100
		_, err := count()
		if err != nil || epoch > maxEpoch {
			restart()
			if _, err = count(); err != nil {
				t.Fatal(err)
			}
		}
		var live []bool
		target := garble.Target{Method: methods[int(method)%len(methods)], Answer: answer, Script: script}
		met := tap.During(target, func() {
			var p *peers
			if p, err = count(); err == nil {
				live, err = p.live(ctx, addresses)
			}
			if target.Method == "gc.check" {
				err = errors.Join(err, g.checkNodes(ctx, &api.VerifyReport{}))
			}
			_, _ = g.Status(ctx)
		})
		if !met || err != nil && len(script) == 0 || err == nil && !slices.Equal(live, []bool{true, true, false}) {
			t.Errorf("%s is called: %v; the blocks are live: %v; the error is %v", target.Method, met, live, err)
		}
	})
}
