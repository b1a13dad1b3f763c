package fuzz

import (
	"context"
	"errors"
	"io"
	"maps"
	"slices"
	"testing"
	"time"

	"github.com/planaria-backup/planaria/internal/api"
	"github.com/planaria-backup/planaria/internal/catalog"
	"github.com/planaria-backup/planaria/internal/faultfs"
	"github.com/planaria-backup/planaria/internal/kv"
	"github.com/planaria-backup/planaria/internal/ledger"
	"github.com/planaria-backup/planaria/internal/node"
	"github.com/planaria-backup/planaria/internal/rpc/garble"
	"github.com/planaria-backup/planaria/internal/token"
)

var setAnchor = ledger.Define("test-set-anchor", func(tx *ledger.Tx, a catalog.Anchor) (ledger.Done, error) {
	catalog.SetAnchor(tx, a)
	return ledger.Done{}, nil
})

// readers has, for each kind of anchor, what reads its data.
var readers = map[catalog.Kind]func(context.Context, *node.Node) error{
	"share": func(ctx context.Context, n *node.Node) error {
		return errors.Join(only(n.Shares(ctx)), only(n.Files().Exports(ctx)), only(n.EditShare(ctx, api.ShareEdit{Name: "s"})))
	},
	"library": readLibrary,
	"tape":    readLibrary,
	"policy": func(ctx context.Context, n *node.Node) error {
		policies, err := n.Policies(ctx)
		for _, p := range policies {
			err = errors.Join(err, only(n.Retain(ctx, api.Retention{Policy: p, DryRun: true})))
		}
		return err
	},
	"copied": func(_ context.Context, n *node.Node) error {
		return n.Ledger().Read(func(v *ledger.View) error {
			if catalog.FindMark(v, "copy").Number != 3 {
				return errors.New("the mark has another number")
			}
			return nil
		})
	},
	"scheduler":     func(ctx context.Context, n *node.Node) error { return only(n.Status(ctx)) },
	"copy-schedule": func(ctx context.Context, n *node.Node) error { return only(n.Status(ctx)) },
}

func readLibrary(ctx context.Context, n *node.Node) error {
	_ = n.ReadTape(ctx, api.TapeFile{Library: "l", Barcode: "TAPE01"}, func(int64) io.Writer { return io.Discard }) // it is blank
	return errors.Join(only(n.Libraries(ctx)), only(n.RehearseLibraries(ctx, []api.LibrarySpec{{Name: "l", Tapes: new(2)}})))
}

// Whatever the record of a share, a library, a tape, a policy or an order has become, reading it takes little memory, and backups restore.
func FuzzAnchors(f *testing.F) {
	ctx, config := f.Context(), node.Config{Dir: "/store", FS: faultfs.New()}
	must(f, node.Init(ctx, config, node.Layout{Cardinality: 2}))
	n, err := node.Open(ctx, config)
	must(f, err)
	f.Cleanup(func() { _ = n.Close() })
	store(f, n)
	allow := []string{"127.0.0.1/32"}
	must(f,
		only(n.CreateShare(ctx, api.ShareSpec{Name: "s", Allow: allow})),
		only(n.CreateLibrary(ctx, api.LibrarySpec{Name: "l", Drives: new(1), Slots: new(4), Tapes: new(0), Allow: &allow, CHAP: &api.CHAP{User: "u", Secret: "twelve bytes"}})),
		only(n.ChangeTapes(ctx, api.TapeChange{Library: "l", Action: api.TapeAdd, Barcodes: []string{"TAPE01"}})),
		only(n.Retain(ctx, api.Retention{Policy: api.Policy{Pattern: "by*", Last: 2, Daily: 1, Within: time.Hour, TimeZone: "UTC"}})),
		only(setAnchor.Propose(ctx, n.Ledger(), catalog.Anchor{Kind: "copied", Name: "copy", Data: kv.Marshal(catalog.Mark{Number: 3, Time: time.Now()})})),
		n.Orders().SetScheduler(ctx, api.Scheduler{}),
		n.Orders().Set(ctx, api.CopySchedule{
			Name: "c", Token: token.Token{}.Text(token.Access), Server: "localhost:1", Every: time.Hour, CopyTerms: api.CopyTerms{Patterns: []string{"*"}},
		}),
	)
	var anchors []catalog.Anchor
	must(f, n.Ledger().Read(func(v *ledger.View) error {
		for _, kind := range slices.Sorted(maps.Keys(readers)) {
			anchors = slices.AppendSeq(anchors, catalog.Anchors(v, kind, ""))
		}
		return nil
	}))
	if len(anchors) != len(readers) {
		f.Fatalf("there are %d anchors of %d kinds", len(anchors), len(readers))
	}
	for which := range anchors {
		for _, script := range garble.Seeds() {
			f.Add(uint8(which), script)
		}
	}
	f.Add(uint8(5), []byte("\x1790B1A0")) // a share that was created after the year 9999
	f.Fuzz(func(t *testing.T, which uint8, script []byte) {
		sound := anchors[int(which)%len(anchors)]
		a := sound
		a.Data = garble.CBOR(a.Data, script)
		must(t, only(setAnchor.Propose(t.Context(), n.Ledger(), a)))
		var err error
		if used := garble.Allocated(func() { err = readers[a.Kind](t.Context(), n) }); used > 64<<20 {
			t.Errorf("a %s took %d bytes of memory", a.Kind, used)
		}
		if err != nil && len(script) == 0 {
			t.Errorf("a %s, with nothing garbled: %v", a.Kind, err)
		}
		expectRestore(t, n)
		must(t, only(setAnchor.Propose(t.Context(), n.Ledger(), sound)))
	})
}
