package fuzz

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"sync/atomic"
	"testing"
	"time"

	"github.com/planaria-backup/planaria/fpn"
	"github.com/planaria-backup/planaria/internal/activity"
	"github.com/planaria-backup/planaria/internal/api"
	"github.com/planaria-backup/planaria/internal/errcode"
	"github.com/planaria-backup/planaria/internal/faultfs"
	"github.com/planaria-backup/planaria/internal/node"
	"github.com/planaria-backup/planaria/internal/rpc"
	"github.com/planaria-backup/planaria/internal/rpc/garble"
	"github.com/planaria-backup/planaria/internal/share"
	"github.com/planaria-backup/planaria/internal/share/fsop"
)

func must(t testing.TB, errs ...error) {
	t.Helper()
	if err := errors.Join(errs...); err != nil {
		t.Fatal(err)
	}
}

func only[T any](_ T, err error) error { return err }

const content = "what was stored before anything was garbled"

func store(t testing.TB, n *node.Node) {
	must(t, only(n.Backup(t.Context(), "bystander", bytes.NewReader([]byte(content)), api.BackupOptions{})))
}

func expectRestore(t *testing.T, n *node.Node) {
	s, err := n.Open(t.Context(), api.Ref{Name: "bystander"})
	must(t, err)
	defer s.Close()
	var got bytes.Buffer
	if err := s.WriteRange(t.Context(), &got, 0, s.Info().Size); err != nil || got.String() != content {
		t.Errorf("a backup restores as %q: %v", &got, err)
	}
}

// pair is two served nodes. The first leads, and calls the second through a tap. The second owns a share.
type pair struct {
	first, second *node.Node
	export        *share.Export
	file          fsop.ID
	// pongs stands between the leader and the answers to its own pings.
	tap, pongs garble.Tap
	tapped     atomic.Bool
}

// shortcut takes the calls that are fuzzed past the server, which would hide a handler's panic.
type shortcut struct {
	network rpc.Transport
	pair    *pair
}

func (s *shortcut) RoundTrip(ctx context.Context, to fpn.NodeID, method string, request rpc.Frame, read func(io.Reader) error) error {
	if s.pair.tapped.Load() && slices.ContainsFunc(uses, func(u use) bool { return u.method == method }) {
		return s.pair.tap.RoundTrip(ctx, to, method, request, read)
	}
	return s.network.RoundTrip(ctx, to, method, request, read)
}

func newPair(t testing.TB) *pair {
	p, ctx := &pair{}, t.Context()
	serve := func(c node.Config, o node.ServeOptions) *node.Node {
		o.Listen = "127.0.0.1:0"
		n, err := node.Serve(ctx, c, o)
		must(t, err)
		t.Cleanup(func() { _ = n.Close() })
		select {
		case <-n.Ready():
		case <-n.Done():
			t.Fatal(n.Err())
		}
		return n
	}
	config := node.Config{Dir: "/store", FS: faultfs.New()}
	must(t, node.Init(ctx, config, node.Layout{Cardinality: 2}))
	p.first = serve(config, node.ServeOptions{Intercept: func(network rpc.Transport) rpc.Transport { return &shortcut{network, p} }})
	store(t, p.first)
	invitation, err := p.first.Invite(ctx, 0)
	must(t, err)
	p.second = serve(node.Config{Dir: "/store", FS: faultfs.New()}, node.ServeOptions{Join: invitation})
	p.tap.Transport, p.pongs.Transport = &p.pongs, garble.Cable{p.second.ID(): p.second.Volumes().Router}
	p.tapped.Store(true)
	l := p.first.Ledger()
	must(t, l.Await(ctx, func() bool { return !l.Map().Members[p.second.ID()].Down }))
	must(t, only(p.first.CreateShare(ctx, api.ShareSpec{Name: "share", Allow: []string{"127.0.0.1/32"}})))
	exports, err := p.first.Files().Exports(ctx)
	must(t, err)
	created, err := p.second.Files().Do(ctx, exports[0], fsop.Request{Op: fsop.Create, File: fsop.Root, Name: "file", New: fsop.New{Type: fsop.Regular}})
	must(t, err, l.Barrier(ctx))
	p.export, p.file = exports[0], created.ID
	return p
}

// use makes the first node call a method of the second.
type use struct {
	method string
	do     func(context.Context, *pair) error
}

// operation runs on the pair's file, unless it names another.
func operation(r fsop.Request) use {
	return use{"share.do", func(ctx context.Context, p *pair) error {
		r := r
		if r.Data = bytes.Clone(r.Data); r.File == (fsop.ID{}) {
			r.File = p.file
		}
		return only(p.first.Files().Do(ctx, p.export, r))
	}}
}

func call[Request any](method rpc.Method[Request, rpc.Empty], request func() Request) use {
	return use{string(method), func(ctx context.Context, p *pair) error {
		return only(method.Call(ctx, p.first.Volumes().Router, p.second.ID(), new(request())))
	}}
}

func nothing() rpc.Empty { return rpc.Empty{} }

var uses = []use{
	operation(fsop.Request{Op: fsop.Write, Offset: 3, Data: []byte("data"), Caller: fsop.Caller{Groups: []uint32{1}}}),
	operation(fsop.Request{Op: fsop.Read, Offset: 1, Count: 9}),
	operation(fsop.Request{Op: fsop.List, File: fsop.Root, Offset: 1, Count: 9, Plus: true}),
	operation(fsop.Request{Op: fsop.Lookup, File: fsop.Root, Name: "file"}),
	operation(fsop.Request{Op: fsop.SetAttr, Set: fsop.Set{Size: new(uint64(9)), Mode: new(uint32(0o644)), Mtime: new(fsop.Now)}}),
	operation(fsop.Request{Op: fsop.Create, File: fsop.Root, Name: "other", New: fsop.New{Type: fsop.Regular, Reuse: true}}),
	operation(fsop.Request{Op: fsop.Rename, File: fsop.Root, Name: "file", ToDir: fsop.Root, ToName: "file"}),
	call("share.ping", nothing),
	call("cluster.hello", nothing),
	call("cluster.ping", func() map[string]time.Time { return map[string]time.Time{"Time": time.Now()} }),
	{"activity.report", func(ctx context.Context, p *pair) error {
		p.second.Activity().Count(7, activity.Flow{New: 1}, 2)
		defer p.second.Activity().Begin(activity.Task{Kind: activity.Backup, Name: "n", Started: time.Now()}).End(time.Time{}, "", false)
		if reports := p.first.Activities(ctx, []uint64{7}); len(reports) != 2 {
			return fmt.Errorf("%d nodes report", len(reports))
		}
		return nil
	}},
	{"node.add-disk", func(ctx context.Context, p *pair) error {
		// The capacity is refused, or a disk would be added for nearly every input.
		err := p.first.AddDisk(ctx, api.NewDisk{Node: p.second.Address(), Path: "/disk", Capacity: 1})
		if errors.Is(err, errcode.Invalid) {
			return nil
		}
		return err
	}},
}

func TestEachUseCallsItsMethodAndSucceeds(t *testing.T) {
	p := newPair(t)
	for i, u := range uses {
		var err error
		if met := p.tap.During(garble.Target{Method: u.method}, func() { err = u.do(t.Context(), p) }); !met || err != nil {
			t.Errorf("use %d calls %s: %v, and the error is %v", i, u.method, met, err)
		}
	}
}

// Whatever becomes of one request or answer, both nodes go on, memory stays bounded, and a backup restores.
func FuzzPeers(f *testing.F) {
	for which := range uses {
		for _, script := range garble.Seeds() {
			f.Add(uint8(which), false, script)
			f.Add(uint8(which), true, script)
		}
	}
	p := newPair(f)
	f.Fuzz(func(t *testing.T, which uint8, answer bool, script []byte) {
		u := uses[int(which)%len(uses)]
		target := garble.Target{Method: u.method, Answer: answer, Script: script}
		if used := garble.Allocated(func() { p.tap.During(target, func() { _ = u.do(t.Context(), p) }) }); used > 256<<20 {
			t.Errorf("%s took %d bytes of memory", u.method, used)
		}
		if u.method == "cluster.ping" && answer {
			p.pongs.Aim(target)
		}
		must(t, p.first.Err(), p.second.Err())
		expectRestore(t, p.first)
	})
}
