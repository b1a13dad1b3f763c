package counters

import (
	"bytes"
	"context"
	"errors"
	"log/slog"
	"slices"
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/planaria-backup/planaria/fpn"
	"github.com/planaria-backup/planaria/internal/block"
	"github.com/planaria-backup/planaria/internal/errcode"
	"github.com/planaria-backup/planaria/internal/kv"
	"github.com/planaria-backup/planaria/internal/rpc"
	"github.com/planaria-backup/planaria/internal/rpc/garble"
)

// pair is the keepers of nodes 1 and 2, and a third node that drives their runs.
type pair struct {
	keepers [2]*Keeper
	driver  *rpc.Router
	tap     garble.Tap
}

func newPair(t testing.TB) *pair {
	cable := garble.Cable{}
	p := &pair{driver: rpc.NewRouter(3), tap: garble.Tap{Transport: cable}}
	p.driver.Connect(&p.tap)
	for i := range p.keepers {
		r := rpc.NewRouter(fpn.NodeID(i + 1))
		r.Connect(&p.tap)
		options := kv.Options{FS: vfs.NewMem(), Log: slog.New(slog.DiscardHandler), CacheBytes: 1 << 20, MemTableBytes: 256 << 10}
		cable[r.Self()], p.keepers[i] = r, New("counters", options, oneChild{}, r)
		t.Cleanup(func() { _ = p.keepers[i].Close() })
	}
	return p
}

// reset empties the tables and forgets the epochs, which is far quicker than a new pair.
func (p *pair) reset(t *testing.T) {
	for _, k := range p.keepers {
		if err := k.load(); err != nil {
			t.Fatal(err)
		}
		b := k.table.db.NewBatch()
		for _, e := range entries(t, k) {
			_ = b.Delete(e[0], nil)
		}
		if err := k.table.db.Commit(b, false); err != nil {
			t.Fatal(err)
		}
		k.epoch, k.open, k.table.digests = 0, false, Digests{}
	}
}

func entries(t *testing.T, k *Keeper) (all [][2][]byte) {
	if err := k.table.scan(nil, nil, func(key, value []byte) (bool, error) {
		all = append(all, [2][]byte{bytes.Clone(key), bytes.Clone(value)})
		return true, nil
	}); err != nil {
		t.Fatal(err)
	}
	return all
}

var someDeltas = []Delta{{Address: leaf(0, 2), By: 3}, {Address: leaf(9, 1), By: 1}, {Address: block.Address{block.AddressSize - 1: 1}, By: 1}}

// run counts on node 1, and copies a shard to node 2. It goes on after a failure.
func (p *pair) run(ctx context.Context) error {
	var errs []error
	note := func(_ any, err error) { errs = append(errs, err) }
	s := Session{1}
	note(Open.Call(ctx, p.driver, 1, &OpenRequest{Session: s}))
	note(Open.Call(ctx, p.driver, 2, &OpenRequest{Session: s}))
	note(Apply.Call(ctx, p.driver, 1, &ApplyRequest{s, 1, someDeltas}))
	note(Copy.Call(ctx, p.driver, 2, &CopyRequest{s, 0, 1}))
	note(Sync.Call(ctx, p.driver, 1, &s))
	note(Counts.Call(ctx, p.driver, 1, &CountsRequest{s, Addresses(someDeltas)}))
	return errors.Join(errs...)
}

// sound reports whether a keeper's counts are well formed, and are what its digests say.
func sound(t *testing.T, k *Keeper) bool {
	var found Digests
	for _, e := range entries(t, k) {
		if e[0][0] == tagCount {
			count, err := parseCount(e[1])
			if err != nil || len(e[0]) != 1+block.AddressSize {
				return false
			}
			found.Add(block.Address(e[0][1:]), count)
		}
	}
	return found == k.table.digests
}

// No request or answer parts a keeper's counts from its digests, by which a run tells whether to trust them.
func FuzzCalls(f *testing.F) {
	methods := []string{string(Open), string(Apply), string(Copy), string(Dump), string(Sync), string(Counts)}
	for method := range methods {
		for _, script := range garble.Seeds() {
			f.Add(uint8(method), false, script)
			f.Add(uint8(method), true, script)
		}
	}
	p := newPair(f)
	f.Fuzz(func(t *testing.T, method uint8, answer bool, script []byte) {
		p.reset(t)
		var err error
		target := garble.Target{Method: methods[int(method)%len(methods)], Answer: answer, Script: script}
		if met := p.tap.During(target, func() { err = p.run(t.Context()) }); !met || len(script) == 0 && err != nil {
			t.Errorf("%s is called: %v, and the error is %v", target.Method, met, err)
		}
		for i, k := range p.keepers {
			if k.table == nil || !sound(t, k) {
				t.Errorf("after %s, node %d's counters are unsound", target.Method, i+1)
			}
		}
	})
}

// Whatever one entry of the table has become, counts that match the digests of no counts are zero.
func FuzzEntries(f *testing.F) {
	for which := range uint8(8) {
		for _, script := range garble.Seeds() {
			f.Add(which, false, script)
			f.Add(which, true, script)
		}
	}
	f.Fuzz(func(t *testing.T, which uint8, key bool, script []byte) {
		n := start(t, 1, vfs.NewMem())
		call(n, nil, Open, OpenRequest{Session: Session{1}})
		call(n, nil, Apply, ApplyRequest{Session{1}, 1, someDeltas})
		all, b := entries(t, n.Keeper), n.table.db.NewBatch()
		if e := all[int(which)%len(all)]; key {
			_ = b.Delete(e[0], nil)
			garbled := garble.Bytes(e[0], script)
			if len(garbled) == 0 {
				garbled = []byte{0} // Pebble cannot write an empty key, so no disk has one
			}
			_ = b.Set(garbled, e[1], nil)
		} else {
			_ = b.Set(e[0], garble.CBOR(e[1], script), nil)
		}
		if err := errors.Join(n.table.db.Commit(b, true), n.Close()); err != nil {
			t.Fatal(err)
		}
		// The run has not settled, so it is undone.
		s := Session{2}
		digests, err := n.begin(t.Context(), &OpenRequest{Session: s})
		if errors.Is(err, errcode.Format) {
			return
		} else if err != nil {
			t.Fatal(err)
		}
		checked, err := n.check(t.Context(), nil)
		if err != nil {
			t.Fatal(err)
		}
		if checked.Wrong || *digests != (Digests{}) {
			return
		}
		call(n, nil, Sync, s)
		if counts := call(n, nil, Counts, CountsRequest{s, Addresses(someDeltas)}); slices.Max(counts) != 0 {
			t.Errorf("the counts are %v", counts)
		}
	})
}

func TestMalformedMessagesAreRefused(t *testing.T) {
	a, dump := leaf(1, 1), &DumpRequest{Shard: 1, After: leaf(1, 1)}
	for what, err := range map[string]error{
		"one block changed twice":      (&ApplyRequest{Sequence: 1, Deltas: []Delta{{Address: a, By: 1}, {Address: a, By: 1}}}).Check(),
		"a change that overflows":      (&ApplyRequest{Sequence: 1, Deltas: []Delta{{Address: a, By: -1 << 63}}}).Check(),
		"pointers of a leaf":           (&ApplyRequest{Deltas: []Delta{{Address: a, By: 1}}}).CheckAnswer(&[]Outcome{{Count: 1, Pointers: []block.Address{a}}}),
		"a dump from another shard":    (&DumpRequest{Shard: 2, After: a}).Check(),
		"a page that does not move on": dump.CheckAnswer(&[]Delta{{Address: a, By: 1}}),
		"a page of another shard":      dump.CheckAnswer(&[]Delta{{Address: leaf(2, 1), By: 1}}),
		"a page with a negative count": dump.CheckAnswer(&[]Delta{{Address: leaf(1, 2), By: -1}}),
		"a negative count":             (&CountsRequest{Addresses: []block.Address{a}}).CheckAnswer(&[]int64{-1}),
	} {
		if err == nil {
			t.Errorf("%s passes", what)
		}
	}
}

func TestUndoingBelowZeroDiscardsTheCounters(t *testing.T) {
	n := start(t, 1, vfs.NewMem())
	call(n, nil, Open, OpenRequest{Session: Session{1}})
	b := n.table.db.NewBatch()
	_ = b.Set(undoKey(1, 1), kv.Marshal(someDeltas), nil)
	if err := n.table.db.Commit(b, false); err != nil {
		t.Fatal(err)
	}
	if call(n, nil, Open, OpenRequest{Session: Session{2}}) != (Digests{}) || !sound(t, n.Keeper) {
		t.Error("negative counts were written")
	}
}
