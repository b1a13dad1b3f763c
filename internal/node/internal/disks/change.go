package disks

import (
	"context"
	"slices"

	"github.com/planaria-backup/planaria/internal/errcode"
	"github.com/planaria-backup/planaria/internal/node/internal/home"
	"github.com/planaria-backup/planaria/supernode"
)

// Add makes a disk of a folder. In the folder of a disk that is missing, it is that one's replacement.
func (s *Set) Add(ctx context.Context, store *supernode.Store, folder string, capacity int64) error {
	slots, err := s.home.Slots([]string{folder})
	if err != nil {
		return err
	}
	if err := home.CheckCapacity(capacity, 1); err != nil {
		return err
	}
	s.fs.watch(s.home.Path(string(slots[0].Path)))
	return s.Edit(ctx, store, func(identity *home.Identity) error {
		if err := s.home.CheckVacant(slots[0]); err != nil {
			return err
		}
		identity.Disks = slices.DeleteFunc(identity.Disks, func(old home.Slot) bool { return old.Path == slots[0].Path })
		if identity.Disks = append(identity.Disks, slots[0]); len(identity.Disks) > home.MaxDisks {
			return errcode.Invalid.Errorf("a node can have at most %d disks", home.MaxDisks)
		}
		return s.home.Format(*identity, len(identity.Disks)-1, capacity)
	})
}

// DropRetired lets go of this node's retiring disks that hold nothing more.
func (s *Set) DropRetired(ctx context.Context, store *supernode.Store) error {
	m := s.ledger.Map()
	retiring := func(slot home.Slot) bool { return m.Disks[slot.Disk].Retiring && !s.ledger.DisksInUse()[slot.Disk] }
	drained := slices.DeleteFunc(s.Identity().Disks, func(slot home.Slot) bool { return !retiring(slot) })
	if len(drained) == 0 {
		return nil
	}
	if err := store.Sweep(ctx); err != nil {
		return err
	}
	if err := s.Edit(ctx, store, func(identity *home.Identity) error {
		identity.Disks = slices.DeleteFunc(identity.Disks, func(slot home.Slot) bool { return slices.Contains(drained, slot) })
		return nil
	}); err != nil {
		return err
	}
	for _, slot := range drained {
		s.home.Unlabel(slot)
	}
	return nil
}
