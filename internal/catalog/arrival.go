package catalog

import (
	"github.com/planaria-backup/planaria/internal/api"
	"github.com/planaria-backup/planaria/internal/block"
	"github.com/planaria-backup/planaria/internal/errcode"
	"github.com/planaria-backup/planaria/internal/ledger"
)

// Arrival is a copy whose blocks are all durable.
type Arrival struct {
	Lease LeaseID
	// Epoch is the one in which the copier made sure of them.
	Epoch    uint64
	Stream   Stream
	Original api.Original
	By       Copier
}

// lease returns the arrival's, if it has kept the whole stream all along.
func (a Arrival) lease(v *ledger.View) (Lease, error) {
	if lease, err := FindLease(v, a.Lease); err == nil && lease.Pin == a.Stream.Tree {
		a.Epoch = lease.Epoch
	}
	return leaseToCommit(v, a.Lease, a.Epoch, a.Stream)
}

// PinArrival moves the lease of a copy that is being read back into the present epoch, and returns that.
var PinArrival = ledger.Define("pin-arrival", func(tx *ledger.Tx, a Arrival) (uint64, error) {
	if _, err := a.lease(tx.View); err != nil {
		return 0, err
	}
	_, err := moveOn(tx, Step{Lease: a.Lease, Epoch: tx.Map().Epoch, Pin: a.Stream.Tree})
	return tx.Map().Epoch, err
})

// Import gives a copy its number and a pending root. It becomes a version when that is written, by whoever
// writes it. Reserve would not do: an interruption would bury the only number that the copy can have.
var Import = ledger.Define("import", func(tx *ledger.Tx, a Arrival) (Version, error) {
	lease, err := a.lease(tx.View)
	if err != nil {
		return Version{}, err
	}
	o, ref := a.Original, api.Ref{Name: lease.Name, Version: a.Original.Version}
	o.Size, o.Complete = a.Stream.Size, a.Stream.Complete()
	switch Compare(tx.View, lease.Name, o).Presence {
	case api.Lacking:
	case api.Present: // a repeat, or another copier was faster
		return Resolve(tx.View, ref)
	default:
		return Version{}, errcode.Exists.Errorf("the target has used the number of %s already", ref)
	}
	key := versionKey(ref)
	if waiting, found := arrivalTable.Get(tx.View, key); found {
		return waiting, nil
	}
	now := tick(tx).Latest()
	if err := a.By.Admit(tx.View, lease.Name, o, now); err != nil {
		return Version{}, err
	}
	serial := tx.NextID()
	v := Version{Name: lease.Name, Number: o.Version, Serial: serial, Birth: serial, Time: o.Time.UTC(), Stream: a.Stream, BroughtBy: a.By.Token}
	v, _ = v.protectedAs(o, now)
	a.By.mark(tx, v, now)
	editName(tx, v.Name, func(n *name) { n.Last = max(n.Last, v.Number) })
	// It keeps its tree from now on, since its root may reach the disks unrecorded.
	shift(tx, block.Address{}, v.Tree)
	arrivalTable.Put(tx, key, v)
	unroot(tx, arrivalTable, key)
	return v, nil
})

// arrive makes a version of a copy whose root is durable.
func arrive(tx *ledger.Tx, v Version, root block.Address) {
	v.Root = root
	// Meanwhile a returning disk may have brought this root, or another with its number.
	switch old, found := Find(tx.View, v.Ref()); {
	case buried(tx.View, v):
	case !found:
		putVersion(tx, v)
	case old.Birth != v.Birth:
		move(tx, v, old)
	}
	arrivalTable.Delete(tx, versionKey(v.Ref()))
	shift(tx, v.Tree, block.Address{})
}

// Arrived returns an imported copy as it is listed once its root is written. It fails if the copy has lost its number meanwhile.
func Arrived(v *ledger.View, imported Version) (Version, error) {
	o := api.Original{Version: imported.Number, Time: imported.Time, Size: imported.Size, Complete: imported.Complete()}
	if Compare(v, imported.Name, o).Presence != api.Present {
		return Version{}, errcode.Exists.Errorf("the target has given the number of %s to another version, or deleted it, while the copy was stored", imported.Ref())
	}
	return Resolve(v, imported.Ref())
}

// Arriving reports whether any copy waits for its root.
func Arriving(v *ledger.View) bool {
	for range arrivalTable.Keys(v, nil, nil) {
		return true
	}
	return false
}
