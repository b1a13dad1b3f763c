package disks

import (
	"context"
	"errors"
	"maps"
	"slices"
	"sync"

	"golang.org/x/sync/semaphore"

	"github.com/planaria-backup/planaria/fpn"
	"github.com/planaria-backup/planaria/internal/errcode"
	"github.com/planaria-backup/planaria/internal/ledger"
	"github.com/planaria-backup/planaria/internal/node/internal/home"
	"github.com/planaria-backup/planaria/supernode"
	"github.com/planaria-backup/planaria/synchron"
)

// Set is one node's disks.
type Set struct {
	// home reaches the disks through fs.
	home   home.Home
	fs     *watchedFS
	ledger *ledger.Ledger
	// turn is held to look at the disks and act on what was seen.
	turn   *semaphore.Weighted
	open   map[home.Slot]*synchron.Disk
	booted bool
	// Locks belongs to whoever has the turn, and to the node before the first Refresh and after the last.
	Locks *home.DiskLocks
	// Troubled gets a value after a disk has failed an operation, or hangs in one.
	Troubled chan struct{}

	mu       sync.Mutex
	identity home.Identity
	suspects map[fpn.DiskID]bool
	faults   map[string]error
}

// New returns a Set that has not looked at the disks yet.
func New(h home.Home, identity home.Identity, l *ledger.Ledger) *Set {
	s := &Set{identity: identity, ledger: l, turn: semaphore.NewWeighted(1), Troubled: make(chan struct{}, 1), suspects: map[fpn.DiskID]bool{}}
	s.home, s.fs = watched(h, identity.Disks, s.wake)
	s.Locks = s.home.DiskLocks()
	return s
}

// Identity returns the node's identity, with its present slots.
func (s *Set) Identity() home.Identity {
	s.mu.Lock()
	defer s.mu.Unlock()
	identity := s.identity
	identity.Disks = slices.Clone(identity.Disks)
	return identity
}

// Trouble has a disk probed at the next Refresh.
func (s *Set) Trouble(id fpn.DiskID) {
	s.mu.Lock()
	s.suspects[id] = true
	s.mu.Unlock()
	s.wake()
}

func (s *Set) wake() {
	select {
	case s.Troubled <- struct{}{}:
	default:
	}
}

// Faults returns what is wrong with each folder whose disk is missing or failing.
func (s *Set) Faults() map[string]error {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.faults
}

// Edit changes the node's slots durably, and then refreshes.
func (s *Set) Edit(ctx context.Context, store *supernode.Store, edit func(*home.Identity) error) error {
	if s.turn.Acquire(ctx, 1) != nil {
		return context.Cause(ctx)
	}
	defer s.turn.Release(1)
	identity := s.Identity()
	if err := edit(&identity); err != nil {
		return err
	}
	if err := s.save(identity); err != nil {
		return err
	}
	return s.refresh(ctx, store)
}

// Refresh looks at every slot, and passes on what has changed.
func (s *Set) Refresh(ctx context.Context, store *supernode.Store) error {
	return s.Edit(ctx, store, func(*home.Identity) error { return nil })
}

// AdoptBlank makes new disks of the folders that are there but empty.
func (s *Set) AdoptBlank(ctx context.Context, store *supernode.Store) error {
	return s.Edit(ctx, store, func(identity *home.Identity) error {
		for i, slot := range identity.Disks {
			if s.home.Inspect(slot) == home.Blank {
				if slot.Disk = home.NewID[fpn.DiskID](); s.home.WriteLabel(*identity, slot) == nil {
					identity.Disks[i] = slot
				}
			}
		}
		return nil
	})
}

func (s *Set) save(identity home.Identity) error {
	if old := s.Identity(); slices.Equal(identity.Disks, old.Disks) && identity.Recovering == old.Recovering {
		return nil
	}
	if err := s.home.WriteIdentity(identity); err != nil {
		return err
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.identity = identity
	return nil
}

func (s *Set) refresh(ctx context.Context, store *supernode.Store) error {
	s.mu.Lock()
	suspects := s.suspects
	s.suspects = map[fpn.DiskID]bool{}
	s.mu.Unlock()
	identity, m := s.Identity(), s.ledger.Map()
	attachment := ledger.Attachment{Node: identity.Node, Boot: !s.booted}
	open, byID, faults := map[home.Slot]*synchron.Disk{}, map[fpn.DiskID]*synchron.Disk{}, map[string]error{}
	for i, slot := range identity.Disks {
		path := s.home.Path(string(slot.Path))
		slot, disk, usage, err := s.openSlot(identity, slot)
		if errors.Is(err, errcode.Format) {
			return err
		}
		if err == nil && byID[slot.Disk] != nil {
			err = errcode.Refused.Errorf("%s is a copy of another of this node's disks", path)
		}
		if err != nil {
			faults[path] = err
			continue
		}
		if suspects[slot.Disk] || m.Disks[slot.Disk].Failing || errors.Is(s.Faults()[path], errHung) {
			if err = s.home.Probe(slot); err != nil {
				faults[path] = err
			}
		}
		identity.Disks[i], open[slot], byID[slot.Disk] = slot, disk, disk
		attachment.Disks = append(attachment.Disks, ledger.Disk{ID: slot.Disk, Path: path, Capacity: usage.Capacity, Failing: err != nil})
	}
	s.mu.Lock()
	s.faults = faults
	s.mu.Unlock()
	if !s.booted {
		// The cluster must know that the node has lost its memory before the node vouches for any block.
		if _, err := ledger.Attach.Propose(ctx, s.ledger, attachment); err != nil {
			return err
		}
		attachment.Boot = false
	}
	if !s.booted || !maps.Equal(open, s.open) {
		s.open, s.booted = open, true
		store.SetDisks(byID)
	}
	s.Locks.Keep(slices.Collect(maps.Keys(open)))
	err := s.save(identity)
	if err == nil && !recorded(s.ledger.Map(), attachment) {
		_, err = ledger.Attach.Propose(ctx, s.ledger, attachment)
	}
	return err
}

func (s *Set) openSlot(identity home.Identity, slot home.Slot) (_ home.Slot, disk *synchron.Disk, usage synchron.Usage, err error) {
	if err = s.Locks.Take(identity.Store, slot); err != nil {
		return slot, nil, usage, err
	}
	if slot, err = s.home.Identify(identity, slot); err != nil {
		return slot, nil, usage, err
	}
	if disk = s.open[slot]; disk == nil {
		if disk, err = synchron.OpenDisk(s.home.FS, s.home.Path(string(slot.Path)), identity.Store.Mark(), slot.Limit); err != nil {
			return slot, nil, usage, err
		}
	}
	usage, err = disk.Usage()
	return slot, disk, usage, err
}

// recorded reports whether the map says what the attachment does.
func recorded(m *ledger.Map, a ledger.Attachment) bool {
	present := 0
	for _, disk := range m.Disks {
		if disk.Node == a.Node && !disk.Missing {
			present++
		}
	}
	return present == len(a.Disks) && !slices.ContainsFunc(a.Disks, func(d ledger.Disk) bool {
		old := m.Disks[d.ID]
		// Some file systems report a size that drifts.
		resized := max(old.Capacity-d.Capacity, d.Capacity-old.Capacity) > d.Capacity/50
		return old.Node != a.Node || old.Missing || old.Path != d.Path || old.Failing != d.Failing || resized || old.Lost && !d.Failing && !m.Members[a.Node].Down && !m.Members[a.Node].Leaving
	})
}

// Outgrown reports whether a disk has containers that the ledger has yet to number.
func Outgrown(h home.Home, identity home.Identity, next uint64) bool {
	h, _ = watched(h, identity.Disks, func() {})
	return slices.ContainsFunc(identity.Disks, func(slot home.Slot) bool {
		if label, err := h.ReadLabel(slot); err != nil || label.Lineage != identity.Lineage {
			return false
		}
		disk, err := synchron.OpenDisk(h.FS, h.Path(string(slot.Path)), identity.Store.Mark(), 0)
		return err == nil && disk.HoldsFrom(synchron.ID(next))
	})
}
