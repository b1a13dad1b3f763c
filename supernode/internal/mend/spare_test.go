package mend

import (
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"syscall"
	"testing"
	"time"

	"github.com/planaria-backup/planaria/fpn"
	"github.com/planaria-backup/planaria/internal/block"
	"github.com/planaria-backup/planaria/internal/faultfs"
	"github.com/planaria-backup/planaria/internal/kv"
	"github.com/planaria-backup/planaria/internal/ledger"
	"github.com/planaria-backup/planaria/internal/rpc"
	"github.com/planaria-backup/planaria/supernode/internal/holder"
	"github.com/planaria-backup/planaria/supernode/internal/index"
	"github.com/planaria-backup/planaria/supernode/internal/peer"
	"github.com/planaria-backup/planaria/synchron"
)

const (
	counted fpn.DiskID = 1
	spare   fpn.DiskID = 2
	records            = 3
)

var sample = synchron.Record{Address: block.Address{1}, Sealed: 8, Needed: 1}

// twins is a node with one synchron of one component, whose container is on both of its disks.
type twins struct {
	*Mender
	t  *testing.T
	fs *faultfs.FS
	s  ledger.Synchron
}

func (w *twins) must(errs ...error) {
	w.t.Helper()
	if err := errors.Join(errs...); err != nil {
		w.t.Fatal(err)
	}
}

func folderOf(id fpn.DiskID) string { return fmt.Sprint("/disk", uint32(id)) }

func newTwins(t *testing.T) *twins {
	w := &twins{t: t, fs: faultfs.New(), s: ledger.Synchron{ID: 1, Holders: []fpn.DiskID{counted}}}
	options := kv.Options{FS: w.fs, Log: slog.New(slog.DiscardHandler)}
	db, err := kv.Open("/state", options)
	w.must(err)
	x, err := index.Open("/index", options)
	w.must(err)
	t.Cleanup(func() { w.must(x.Close(), db.Close()) })
	machine, err := ledger.NewMachine(db)
	w.must(err)
	l, router := &ledger.Ledger{Machine: machine, Log: ledger.Solo(machine), Now: time.Now}, rpc.NewRouter(1)
	w.Mender = New(l, router, holder.New(l, router, x, func(fpn.DiskID) {}))

	var data []byte
	for range records {
		record := make([]byte, sample.Size())
		sample.Frame(record)
		w.s.Container(0).Stamp(record, w.s.End())
		w.s.Add(sample)
		data = append(data, record...)
	}
	disks := map[fpn.DiskID]*synchron.Disk{}
	for _, id := range []fpn.DiskID{counted, spare} {
		w.must(kv.MakeDir(w.fs, folderOf(id)), kv.WriteFile(w.fs, folderOf(id)+"/"+synchron.LabelFile, nil))
		disks[id], err = synchron.OpenDisk(w.fs, folderOf(id), synchron.StoreID{}, 0)
		w.must(err)
		writer, err := disks[id].Draft(w.s.Container(0), fpn.Prefix{})
		w.must(err)
		w.must(writer.Append(slices.Clone(data), synchron.Ordinary), writer.Install())
	}
	w.holder.Set(disks)
	_, founded := ledger.Found.Propose(t.Context(), l, ledger.Founding{Cardinality: 1, Generation: 1, Founder: ledger.Member{ID: 1}})
	_, attached := ledger.Attach.Propose(t.Context(), l, ledger.Attachment{Node: 1, Disks: []ledger.Disk{{ID: counted}, {ID: spare}}})
	_, adopted := ledger.Adopt.Propose(t.Context(), l, []ledger.Synchron{w.s})
	w.must(founded, attached, adopted)
	return w
}

// rot flips a bit at some offset within one record.
func (w *twins) rot(id fpn.DiskID, record, offset int) {
	w.must(w.fs.FlipBit(w.fs.Files(folderOf(id), ".scc")[0], 8*int64(synchron.Start+record*sample.Size()+offset)))
}

// good counts the good fragments on a disk.
func (w *twins) good(id fpn.DiskID) int64 {
	good, _, err := w.holder.Scan(peer.Part{Disk: id}.Of(w.s.ID), w.s.Length)
	w.must(err)
	return good
}

func (w *twins) moveToSpare() {
	at := []fpn.DiskID{spare}
	_, err := ledger.Compose.Propose(w.t.Context(), w.ledger, ledger.Plan{Basis: w.ledger.Map().Version, Network: fpn.Network{{Number: 1, Hosts: at, Homes: at}}})
	w.must(err)
}

func TestASpareGoesOnlyIfItIsKnownToAddNothing(t *testing.T) {
	for name, c := range map[string]struct {
		rotted, unreadable bool
		left               int64
	}{
		"the copy that counts is whole":          {left: 0},
		"the copy that counts has rotted":        {rotted: true, left: records},
		"and the spare cannot be read right now": {rotted: true, unreadable: true, left: records},
	} {
		t.Run(name, func(t *testing.T) {
			w := newTwins(t)
			if c.rotted {
				w.rot(counted, 0, synchron.RecordHeaderSize)
			}
			if c.unreadable {
				w.fs.Inject(faultfs.Rule{Ops: faultfs.Read, Under: folderOf(spare), Err: syscall.EIO})
			}
			w.must(w.Sweep(t.Context()))
			if w.fs.Heal(); w.good(spare) != c.left {
				t.Fatalf("the spare has %d good fragments, not %d", w.good(spare), c.left)
			}
		})
	}
}

func TestAMoveKeepsWhatOnlyTheSpareInItsWayHas(t *testing.T) {
	for name, offset := range map[string]int{"header": 0, "fragment": synchron.RecordHeaderSize} {
		t.Run(name, func(t *testing.T) {
			w := newTwins(t)
			w.rot(counted, 0, offset)
			w.rot(spare, 1, offset)
			w.moveToSpare()
			failing := w.fs.Inject(faultfs.Rule{Ops: faultfs.Read, Under: folderOf(spare), Err: syscall.EIO})
			if _, err := w.Mend(t.Context(), w.s.ID); err == nil {
				t.Error("a spare that could not be read was replaced by a container with a hole")
			}
			failing.Clear()
			_, err := w.Mend(t.Context(), w.s.ID)
			if w.must(err); w.ledger.Synchron(w.s.ID).Holders[0] != spare || w.good(spare) != records {
				t.Fatalf("%d of %d fragments are good on %v", w.good(spare), records, w.ledger.Synchron(w.s.ID).Holders)
			}
		})
	}
}

// A discard does not wait for a move, which has noted the holes of a container that does not count yet.
func TestADiscardForgetsNoDamageOfOtherContainers(t *testing.T) {
	w := newTwins(t)
	arriving := peer.Part{Disk: spare}.Of(w.s.ID)
	w.holder.Index.AddDamage(arriving, peer.Range{End: w.s.Length})
	_, err := w.discard(t.Context(), &peer.DiscardRequest{Synchrons: []synchron.ID{2}, Parts: []peer.Part{{Disk: spare}}})
	if w.must(err); len(w.holder.Index.DamageOf(arriving)) == 0 {
		t.Fatal("the holes are forgotten")
	}
}
