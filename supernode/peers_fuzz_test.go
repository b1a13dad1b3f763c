package supernode

import (
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"slices"
	"testing"
	"time"

	"github.com/planaria-backup/planaria/fpn"
	"github.com/planaria-backup/planaria/internal/block"
	"github.com/planaria-backup/planaria/internal/errcode"
	"github.com/planaria-backup/planaria/internal/faultfs"
	"github.com/planaria-backup/planaria/internal/kv"
	"github.com/planaria-backup/planaria/internal/ledger"
	"github.com/planaria-backup/planaria/internal/rpc"
	"github.com/planaria-backup/planaria/internal/rpc/garble"
	"github.com/planaria-backup/planaria/supernode/internal/peer"
	"github.com/planaria-backup/planaria/synchron"
)

// trioDisks are the hosts of the four components. A disk's first digit is its node, so node 1 has to ask for everything.
var trioDisks = []fpn.DiskID{20, 21, 30, 31}

var formTrio = ledger.Define("test-form-trio", func(tx *ledger.Tx, _ ledger.Done) (ledger.Done, error) {
	m := tx.EditMap()
	for _, id := range trioDisks {
		node := fpn.NodeID(id / 10)
		m.Members[node], m.Disks[id] = ledger.Member{ID: node}, ledger.Disk{ID: id, Node: node, Capacity: 1 << 30}
	}
	return ledger.Done{}, nil
})

var beginTrioRun = ledger.Define("test-begin-trio-run", func(tx *ledger.Tx, _ ledger.Done) (uint64, error) {
	m := tx.EditMap()
	m.Epoch, m.Collecting = m.Epoch+1, true
	return m.Epoch, nil
})

// trio is three stores that share a ledger, and call each other through a tap. It embeds the first.
type trio struct {
	*Store
	stores []*Store
	fs     *faultfs.FS
	db     *kv.DB
	keys   *block.Keys
	tap    garble.Tap
	made   uint64
	// bystanders were stored before any message was garbled.
	bystanders []block.Packed
}

func newTrio(t testing.TB) *trio {
	must := func(errs ...error) {
		t.Helper()
		if err := errors.Join(errs...); err != nil {
			t.Fatal(err)
		}
	}
	ctx, log, cable := context.Background(), slog.New(slog.DiscardHandler), garble.Cable{}
	c := &trio{fs: faultfs.New(), tap: garble.Tap{Transport: cable}}
	var err error
	c.keys, err = block.NewKeys(nil)
	must(err)
	c.db, err = kv.Open("/state", kv.Options{FS: c.fs, Log: log, CacheBytes: 1 << 20, MemTableBytes: 1 << 20})
	must(err)
	machine, err := ledger.NewMachine(c.db)
	must(err)
	l := &ledger.Ledger{Machine: machine, Log: ledger.Solo(machine), Now: time.Now}
	_, founding := ledger.Found.Propose(ctx, l, ledger.Founding{Cardinality: len(trioDisks), Redundancy: 2, Founder: ledger.Member{ID: 1}})
	_, forming := formTrio.Propose(ctx, l, ledger.Done{})
	network := fpn.Network{{Number: 1, Hosts: trioDisks, Homes: trioDisks, Initiators: []uint8{0}}}
	_, err = ledger.Compose.Propose(ctx, l, ledger.Plan{Basis: l.Map().Version, Network: network})
	must(founding, forming, err)
	for node := fpn.NodeID(1); node <= 3; node++ {
		cable[node] = rpc.NewRouter(node)
		cable[node].Connect(&c.tap)
		s, err := Open(ctx, Config{FS: c.fs, IndexDir: fmt.Sprint("/index", node), Log: log, Ledger: l, Router: cable[node], Keys: c.keys, Trouble: func(fpn.DiskID) {}})
		must(err)
		disks := map[fpn.DiskID]*synchron.Disk{}
		for _, id := range trioDisks {
			if dir := fmt.Sprint("/disk", id); l.Map().NodeOf(id) == node {
				must(kv.MakeDir(c.fs, dir), kv.WriteFile(c.fs, dir+"/"+synchron.LabelFile, nil))
				disks[id], err = synchron.OpenDisk(c.fs, dir, synchron.StoreID{}, 0)
				must(err)
			}
		}
		s.SetDisks(disks)
		c.stores = append(c.stores, s)
	}
	c.Store = c.stores[0]
	c.bystanders, err = c.store(ctx)
	must(err)
	return c
}

func (c *trio) close() {
	for _, s := range c.stores {
		_ = s.Close()
	}
	_ = c.db.Close()
}

// store puts three new blocks in a synchron of their own.
func (c *trio) store(ctx context.Context) (blocks []block.Packed, _ error) {
	for range 3 {
		c.made++
		b := block.Block{Data: binary.BigEndian.AppendUint64([]byte("the block with the number"), c.made)}
		blocks = append(blocks, block.Packed{Offer: block.Offer{Address: c.keys.Address(b)}, Plain: len(b.Data), Bytes: block.Pack(nil, b)})
	}
	_, err := c.Put(ctx, c.terms(), blocks)
	c.stores[1].SealIdle(0)
	return blocks, err
}

func (c *trio) terms() Write { return Write{Epoch: c.ledger.Map().Epoch, Redundancy: 2, Hurry: true} }

// fetch may fail, but never gives other bytes.
func (c *trio) fetch(t *testing.T, blocks []block.Packed) error {
	wants := make([]block.Want, len(blocks))
	for i, b := range blocks {
		wants[i].Address = b.Address
	}
	err := c.Fetch(t.Context(), wants)
	for i, want := range wants {
		if err = errors.Join(err, want.Err); want.Err == nil && !bytes.Equal(block.Pack(nil, want.Block), blocks[i].Bytes) {
			t.Errorf("block %s is read as %q", want.Address, want.Block.Data)
		}
	}
	return err
}

// A use is what becomes of the blocks of a new synchron.
type use func(c *trio, t *testing.T, s *ledger.Synchron, blocks []block.Packed) error

func (c *trio) try(t *testing.T, u use) error {
	blocks, err := c.store(t.Context())
	if err != nil {
		return err
	}
	chain := c.ledger.Synchrons()
	return errors.Join(u(c, t, chain[len(chain)-1], blocks), c.fetch(t, blocks[:2]))
}

func (c *trio) offer(t *testing.T, _ *ledger.Synchron, blocks []block.Packed) error {
	_, err := c.Duplicates(t.Context(), c.terms(), []block.Offer{blocks[0].Offer, blocks[1].Offer})
	return err
}

// rot takes one fragment from each block, on three of the four disks: a read meets damage whichever two it asks.
func (c *trio) rot(t *testing.T, s *ledger.Synchron, blocks []block.Packed) error {
	for i, disk := range trioDisks[:3] {
		end := synchron.Start + (s.Length-synchron.Start)*int64(i+1)/3
		if err := c.fs.FlipBit(slices.Max(c.fs.Files(fmt.Sprint("/disk", disk), ".scc")), 8*end-1); err != nil {
			return err
		}
	}
	return c.fetch(t, blocks)
}

func (c *trio) repair(t *testing.T, s *ledger.Synchron, blocks []block.Packed) error {
	rotting := c.rot(t, s, blocks)
	_, scrubbing := c.scrub(t.Context(), s)
	survey, surveying := c.Survey(t.Context())
	survey.Summary()
	_, err := c.Repair(t.Context(), survey)
	return errors.Join(rotting, scrubbing, surveying, err)
}

// reclaim frees the last block. The first is live, and a writer keeps the second.
func (c *trio) reclaim(t *testing.T, s *ledger.Synchron, blocks []block.Packed) error {
	ctx := t.Context()
	epoch, err := beginTrioRun.Propose(ctx, c.ledger, ledger.Done{})
	if err != nil {
		return err
	}
	keeping := c.Keep(ctx, []block.Address{blocks[1].Address})
	garbage, err := c.Examine(ctx, epoch, s, func(_ context.Context, addresses []block.Address) (live []bool, _ error) {
		for _, a := range addresses {
			live = append(live, a != blocks[1].Address && a != blocks[2].Address)
		}
		return live, nil
	})
	if err == nil {
		_, err = c.Reclaim(ctx, epoch, garbage, false)
	}
	return errors.Join(keeping, err)
}

// uses has, for each method, a use that calls it.
var uses = map[string]use{
	"supernode.put": (*trio).offer, "supernode.append": (*trio).offer, "supernode.sync": (*trio).offer,
	"supernode.lookup": (*trio).offer, "supernode.check": (*trio).offer, "supernode.read": (*trio).rot,
	"supernode.suspect": (*trio).repair, "supernode.scrub": (*trio).repair, "supernode.survey": (*trio).repair, "supernode.mend": (*trio).repair,
	"supernode.mark": (*trio).reclaim, "supernode.list": (*trio).reclaim, "supernode.condemn": (*trio).reclaim,
	"supernode.rewrite": (*trio).reclaim, "supernode.discard": (*trio).reclaim,
}

func TestEachUseCallsItsMethodAndSucceeds(t *testing.T) {
	for method, u := range uses {
		c := newTrio(t)
		var err error
		if met := c.tap.During(garble.Target{Method: method}, func() { err = c.try(t, u) }); !met || err != nil {
			t.Errorf("%s is called: %v, and the error is %v", method, met, err)
		}
		c.close()
	}
}

func TestRewriteOfAComponentThatDoesNotExistIsRefused(t *testing.T) {
	c := newTrio(t)
	defer c.close()
	r, err := ledger.Prepare.Propose(t.Context(), c.ledger, ledger.Draft{Sources: []synchron.ID{c.ledger.Synchrons()[0].ID}, Prefixes: []fpn.Prefix{{}}})
	if err == nil {
		_, err = peer.Rewrite.Call(t.Context(), c.router, 2, &peer.RewriteRequest{Rewrite: r, Parts: []peer.Part{{Disk: 20, Component: 4}}})
	}
	if !errors.Is(err, errcode.Invalid) {
		t.Errorf("got %v", err)
	}
}

// Whatever becomes of one request or answer, no read gives wrong bytes, other blocks stay readable, and memory stays bounded.
func FuzzPeers(f *testing.F) {
	methods := slices.Sorted(maps.Keys(uses))
	for method := range methods {
		for _, script := range garble.Seeds() {
			f.Add(uint8(method), false, script)
			f.Add(uint8(method), true, script)
		}
	}
	// A new trio now and then keeps the chain short.
	const blocksPerTrio = 100
	c := newTrio(f)
	f.Cleanup(func() { c.close() })
	f.Fuzz(func(t *testing.T, method uint8, answer bool, script []byte) {
		if c.made > blocksPerTrio {
			c.close()
			c = newTrio(t)
		}
		target := garble.Target{Method: methods[int(method)%len(methods)], Answer: answer, Script: script}
		if used := garble.Allocated(func() { c.tap.During(target, func() { _ = c.try(t, uses[target.Method]) }) }); used > 4*rpc.MaxBulk {
			t.Errorf("%s took %d bytes of memory", target.Method, used)
		}
		if err := c.fetch(t, c.bystanders); err != nil {
			t.Errorf("after %s: %v", target.Method, err)
		}
	})
}
