package counters

import (
	"bytes"
	"context"
	"errors"
	"io"
	"log/slog"
	"maps"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/planaria-backup/planaria/fpn"
	"github.com/planaria-backup/planaria/internal/block"
	"github.com/planaria-backup/planaria/internal/errcode"
	"github.com/planaria-backup/planaria/internal/kv"
	"github.com/planaria-backup/planaria/internal/rpc"
)

func leaf(shard Shard, n int) block.Address {
	return block.Address{0: shard, 9: byte(n), 10: byte(n >> 8), 17: byte(n * 7)}
}

// oneChild has every block with pointers point at leaf(0, 1).
type oneChild struct{}

func (oneChild) Fetch(_ context.Context, wants []block.Want) error {
	for i := range wants {
		wants[i].Block.Pointers = []block.Address{leaf(0, 1)}
	}
	return nil
}

type node struct {
	*Keeper
	t  *testing.T
	fs *vfs.MemFS
}

func start(t *testing.T, id fpn.NodeID, fs *vfs.MemFS) node {
	options := kv.Options{FS: fs, Log: slog.New(slog.DiscardHandler), CacheBytes: 1 << 20, MemTableBytes: 1 << 20}
	n := node{New("counters", options, oneChild{}, rpc.NewRouter(id)), t, fs}
	t.Cleanup(func() { _ = n.Close() })
	return n
}

func (n node) crashed() node {
	return start(n.t, n.router.Self(), n.fs.CrashClone(vfs.CrashCloneCfg{}))
}

// RoundTrip makes n the rpc.Transport to itself.
func (n node) RoundTrip(ctx context.Context, _ fpn.NodeID, method string, request rpc.Frame, read func(io.Reader) error) error {
	return n.router.Serve(ctx, method, bytes.NewReader(bytes.Join(request, nil)), func(response rpc.Frame) error {
		return read(bytes.NewReader(bytes.Join(response, nil)))
	})
}

func call[Request, Response any](n node, want error, method rpc.Method[Request, Response], r Request) Response {
	n.t.Helper()
	response, err := method.Call(n.t.Context(), n.router, n.router.Self(), &r)
	if !errors.Is(err, want) {
		n.t.Fatalf("%s: got %v, want %v", method, err, want)
	}
	return *response
}

type model map[block.Address]int64

func (m model) digests() (d Digests) {
	for a, count := range m {
		d.Add(a, count)
	}
	return d
}

// expect syncs the counters, and holds them against m.
func (n node) expect(s Session, m model) {
	n.t.Helper()
	if call(n, nil, Sync, s) != m.digests() || call(n, nil, Check, rpc.Empty{}).Wrong {
		n.t.Fatalf("epoch %d: the digests are wrong", s.Epoch)
	}
	for addresses := range slices.Chunk(slices.Collect(maps.Keys(m)), MaxBatch) {
		for i, count := range call(n, nil, Counts, CountsRequest{s, addresses}) {
			if count != m[addresses[i]] {
				n.t.Fatalf("epoch %d: %s has %d, not %d", s.Epoch, addresses[i], count, m[addresses[i]])
			}
		}
	}
}

// Runs settle, are given up or crash, and each must find what the last settled one left.
func TestRunsAgainstAModel(t *testing.T) {
	for seed := range uint64(4) {
		random := rand.New(rand.NewPCG(seed, 0))
		n, agreed, settled := start(t, 1, vfs.NewCrashableMem()), model{}, uint64(0)
		for epoch := uint64(1); epoch <= 30; epoch++ {
			s, next := Session{epoch}, maps.Clone(agreed)
			if call(n, nil, Open, OpenRequest{s, settled}) != agreed.digests() {
				t.Fatalf("seed %d: epoch %d does not start from epoch %d", seed, epoch, settled)
			}
			for sequence := range random.Uint64N(5) {
				r := ApplyRequest{Session: s, Sequence: sequence + 1}
				for _, i := range random.Perm(12)[:4] {
					a := leaf([]Shard{0, 1, 255}[i%3], i+1)
					by := max(random.Int64N(6)-3, -next[a])
					r.Deltas, next[a] = append(r.Deltas, Delta{Address: a, By: by}), next[a]+by
				}
				for range 1 + random.IntN(2) {
					call(n, nil, Apply, r)
				}
			}
			if fate := random.IntN(3); fate > 0 {
				if n.expect(s, next); fate == 2 {
					agreed, settled = next, epoch
				}
			}
			if random.IntN(4) == 0 {
				n = n.crashed()
			}
		}
	}
}

func TestPointersComeWhenACountLeavesOrReachesZero(t *testing.T) {
	n, s := start(t, 1, vfs.NewCrashableMem()), Session{1}
	call(n, nil, Open, OpenRequest{Session: s})
	parent := block.Address{block.AddressSize - 1: 1}
	for i, step := range []struct {
		by, count int64
		pointers  int
	}{{2, 2, 1}, {1, 3, 0}, {-2, 1, 0}, {-1, 0, 1}} {
		for range 2 {
			got := call(n, nil, Apply, ApplyRequest{s, uint64(i + 1), []Delta{{Address: parent, By: step.by}}})[0]
			if got.Count != step.count || len(got.Pointers) != step.pointers {
				t.Fatalf("step %d: %+v", i, got)
			}
		}
	}
	call(n, ErrNegative, Apply, ApplyRequest{s, 5, []Delta{{Address: leaf(0, 1), By: 1}, {Address: parent, By: -1}}})
	n.expect(s, model{parent: 0, leaf(0, 1): 0})
}

func TestLateCallsChangeNothing(t *testing.T) {
	n, a := start(t, 1, vfs.NewCrashableMem()), leaf(0, 1)
	add := func(s Session, sequence uint64) ApplyRequest {
		return ApplyRequest{s, sequence, []Delta{{Address: a, By: 1}}}
	}
	first, second := Session{1}, Session{2}
	call(n, nil, Open, OpenRequest{Session: first})
	call(n, nil, Apply, add(first, 1))
	call(n, nil, Apply, add(first, 2))
	call(n, errcode.Stale, Apply, add(first, 1))
	call(n, errcode.Stale, Copy, CopyRequest{Session: first})
	call(n, errcode.Stale, Open, OpenRequest{Session: first})
	n.expect(first, model{a: 2})

	call(n, nil, Open, OpenRequest{second, 1})
	call(n, errcode.Stale, Apply, add(first, 3))
	n.expect(second, model{a: 2})
	call(n, errcode.Stale, Copy, CopyRequest{Session: second})
	n.expect(second, model{a: 2})

	// A node that has restarted cannot know that an Open is a repeat, and undoes the run.
	n = n.crashed()
	call(n, errcode.Stale, Counts, CountsRequest{second, []block.Address{a}})
	call(n, nil, Open, OpenRequest{second, 1})
	call(n, errcode.Stale, Counts, CountsRequest{second, []block.Address{a}})
}

func TestCopyReplacesOneShard(t *testing.T) {
	from, to := start(t, 1, vfs.NewCrashableMem()), start(t, 2, vfs.NewCrashableMem())
	to.router.Connect(from)
	want := model{leaf(254, 1): 1}
	var deltas []Delta
	for i := range MaxBatch + 1 {
		deltas = append(deltas, Delta{Address: leaf(255, i), By: int64(i + 1)})
		want[deltas[i].Address] = deltas[i].By
	}
	first, second := Session{1}, Session{2}
	fill := func(n node, batches ...[]Delta) {
		call(n, nil, Open, OpenRequest{Session: first})
		for i, batch := range batches {
			call(n, nil, Apply, ApplyRequest{first, uint64(i + 1), batch})
		}
		call(n, nil, Open, OpenRequest{second, 1})
	}
	fill(from, deltas[:1], deltas[1:], []Delta{{Address: leaf(254, 2), By: 1}})
	fill(to, []Delta{{Address: leaf(253, 1), By: 1}, {Address: leaf(254, 1), By: 1}, {Address: leaf(255, 9999), By: 1}})
	want[leaf(253, 1)], want[leaf(254, 2)], want[leaf(255, 9999)] = 0, 0, 0
	call(to, nil, Copy, CopyRequest{second, 253, 0})
	for range 2 {
		call(to, nil, Copy, CopyRequest{second, 255, 1})
	}
	to.expect(second, want)
	// The run does not settle, and the copy stays.
	to = to.crashed()
	call(to, nil, Open, OpenRequest{Session{3}, 1})
	to.expect(Session{3}, want)
}

// before is a transport that runs a step once, ahead of its first call.
type before struct {
	rpc.Transport
	step func()
}

func (b *before) RoundTrip(ctx context.Context, to fpn.NodeID, method string, request rpc.Frame, read func(io.Reader) error) error {
	if step := b.step; step != nil {
		b.step = nil
		step()
	}
	return b.Transport.RoundTrip(ctx, to, method, request, read)
}

func TestARepeatedCopyChangesNoCount(t *testing.T) {
	for _, when := range []string{"beside", "after"} {
		t.Run(when, func(t *testing.T) {
			from, to := start(t, 1, vfs.NewCrashableMem()), start(t, 2, vfs.NewCrashableMem())
			a, s := leaf(0, 1), Session{2}
			call(from, nil, Open, OpenRequest{Session: Session{1}})
			call(from, nil, Apply, ApplyRequest{Session{1}, 1, []Delta{{Address: a, By: 1}}})
			call(from, nil, Open, OpenRequest{s, 1})
			call(to, nil, Open, OpenRequest{s, 1})
			link, request := &before{Transport: from}, CopyRequest{s, 0, 1}
			to.router.Connect(link)
			repeat := func() { _, _ = to.copy(t.Context(), &request) } // nobody hears its answer
			apply := func() { call(to, nil, Apply, ApplyRequest{s, 1, []Delta{{Address: a, By: 1}}}) }
			if when == "beside" {
				link.step = repeat
			}
			if call(to, nil, Copy, request); when == "after" {
				link.step = apply
				repeat()
			}
			apply()
			to.expect(s, model{a: 2})
		})
	}
}
