package holder

import (
	"cmp"
	"context"
	"errors"
	"io/fs"
	"maps"
	"sync"
	"sync/atomic"

	"github.com/planaria-backup/planaria/fpn"
	"github.com/planaria-backup/planaria/internal/errcode"
	"github.com/planaria-backup/planaria/internal/fair"
	"github.com/planaria-backup/planaria/internal/ledger"
	"github.com/planaria-backup/planaria/internal/rpc"
	"github.com/planaria-backup/planaria/supernode/internal/index"
	"github.com/planaria-backup/planaria/supernode/internal/pace"
	"github.com/planaria-backup/planaria/supernode/internal/peer"
	"github.com/planaria-backup/planaria/synchron"
)

// Holder is the containers of one node.
type Holder struct {
	*Disks
	Index *index.Index
	// Moved counts the bytes that the node has fetched or rebuilt.
	Moved atomic.Int64
	// Paces is what the node's reads have shown, for surveys to pass on.
	Paces   pace.Board
	ledger  *ledger.Ledger
	router  *rpc.Router
	writers *writers
	lookups *lookups
	markers *markers
}

// New returns a Holder without disks, and makes it answer its peers.
// Trouble is told of each disk on which a read or write has failed; it must not block.
func New(l *ledger.Ledger, r *rpc.Router, x *index.Index, trouble func(fpn.DiskID)) *Holder {
	disks := &Disks{diskSet: &diskSet{trouble: trouble}}
	disks.SetPolicy(fair.Policy{})
	h := &Holder{
		Disks: disks, Index: x, ledger: l, router: r,
		writers: &writers{disks: disks, index: x, ledger: l, open: map[peer.Container]*writer{}},
		markers: &markers{ledger: l},
		lookups: &lookups{disks: disks, index: x, ledger: l},
	}
	peer.Append.Handle(r, h.writers.append)
	peer.Sync.Handle(r, h.writers.sync)
	peer.Lookup.Handle(r, h.lookups.lookup)
	peer.Read.Handle(r, disks.read)
	peer.Check.Handle(r, h.check)
	peer.Suspect.Handle(r, h.suspect)
	peer.Survey.Handle(r, h.survey)
	peer.List.Handle(r, h.list)
	peer.Condemn.Handle(r, h.condemn)
	peer.Mark.Handle(r, h.mark)
	peer.Scrub.Handle(r, h.scrub)
	return h
}

// Close closes the containers that are still open for writing.
func (h *Holder) Close() { h.writers.closeIf(func(peer.Container, *writer) bool { return true }) }

// Disks is the disks that a node can use now.
type Disks struct {
	*diskSet
	// work is whose turns ReadInto waits for. If it is nil, as for what a node needs to start, reads go ahead of all.
	work context.Context
}

type diskSet struct {
	trouble func(fpn.DiskID)
	weights atomic.Pointer[fair.Weights]

	mu         sync.RWMutex
	byID       map[fpn.DiskID]*synchron.Disk
	schedulers map[fpn.DiskID]*fair.Scheduler
	version    uint64
}

// Set replaces the disks.
func (d *Disks) Set(disks map[fpn.DiskID]*synchron.Disk) {
	d.mu.Lock()
	defer d.mu.Unlock()
	schedulers := make(map[fpn.DiskID]*fair.Scheduler, len(disks))
	for id := range disks {
		schedulers[id] = cmp.Or(d.schedulers[id], d.newScheduler())
	}
	d.byID, d.schedulers = maps.Clone(disks), schedulers
	d.version++
}

// All returns the disks. The map must not be changed.
func (d *Disks) All() map[fpn.DiskID]*synchron.Disk {
	all, _ := d.versioned()
	return all
}

func (d *Disks) versioned() (map[fpn.DiskID]*synchron.Disk, uint64) {
	d.mu.RLock()
	defer d.mu.RUnlock()
	return d.byID, d.version
}

// ready fails until the node has told the cluster that it has started, and been given its disks.
func (d *Disks) ready() error {
	if _, version := d.versioned(); version == 0 {
		return errcode.Unavailable.Errorf("the node is starting")
	}
	return nil
}

// Get returns one disk.
func (d *Disks) Get(id fpn.DiskID) (*synchron.Disk, error) {
	if disk := d.All()[id]; disk != nil {
		return disk, nil
	}
	return nil, errcode.Unavailable.Errorf("disk %08x is missing", uint32(id))
}

// Blame has a disk looked at after an error, and returns the error for the caller to retry elsewhere.
func (d *Disks) Blame(id fpn.DiskID, err error) error {
	if err == nil || errcode.Of(err) != errcode.Internal {
		return err
	}
	d.trouble(id)
	return errcode.Unavailable.Errorf("%w", err)
}

// open returns nil, and no error, if the container is certainly not there.
func (d *Disks) open(c peer.Container) (*synchron.Reader, error) {
	disk, err := d.Get(c.Disk)
	if err != nil {
		return nil, err
	}
	r, err := disk.Open(c.Name)
	if errors.Is(err, fs.ErrNotExist) || errors.Is(err, synchron.ErrForeign) {
		// An unmounted disk looks just like an empty one.
		return nil, d.Blame(c.Disk, disk.Present())
	}
	return r, d.Blame(c.Disk, err)
}

// Exists reports whether a container is on its disk, or fails if that cannot be told.
func (d *Disks) Exists(c peer.Container) (bool, error) {
	r, err := d.open(c)
	if r != nil {
		r.Close()
	}
	return r != nil, err
}

// ReadInto reads some of a container, with the meaning of a stripe.Source.
func (d *Disks) ReadInto(c peer.Container, buffer []byte, offset int64) ([]byte, error) {
	if d.work != nil {
		turn, err := d.Scheduler(c.Disk).Read(d.work, fair.Work{Bytes: int64(len(buffer)), Seeks: 1})
		if err != nil {
			return nil, err
		}
		defer turn.Done()
	}
	r, err := d.open(c)
	if r == nil {
		return nil, err
	}
	defer r.Close()
	return r.Read(buffer, offset)
}
