package catalog

import (
	"time"

	"github.com/planaria-backup/planaria/internal/block"
	"github.com/planaria-backup/planaria/internal/errcode"
	"github.com/planaria-backup/planaria/internal/ledger"
)

// Reservation is a stream whose blocks are all durable.
type Reservation struct {
	Lease LeaseID
	// Epoch is the one in which the writer made sure of them.
	Epoch  uint64
	Stream Stream
	// Lock is for how long the version cannot be deleted.
	Lock time.Duration
}

// leaseToCommit returns a lease if it still keeps a stream whose blocks were made sure of in an epoch.
func leaseToCommit(v *ledger.View, id LeaseID, epoch uint64, s Stream) (Lease, error) {
	lease, err := FindLease(v, id)
	switch {
	case err != nil:
		return lease, err
	case lease.Epoch == 0 || lease.Reserved != nil && lease.Reserved.Tree != s.Tree:
		return lease, errcode.Invalid.Errorf("the lease is not for writing this stream")
	case lease.Epoch > epoch && !lease.Committed:
		return lease, errcode.Invalid.Errorf("the lease has moved on from epoch %d", epoch)
	}
	return lease, nil
}

// Reserve numbers a version, so that its root can be written. Asked again, it gives the same one.
var Reserve = ledger.Define("reserve", func(tx *ledger.Tx, r Reservation) (Version, error) {
	lease, err := leaseToCommit(tx.View, r.Lease, r.Epoch, r.Stream)
	if err != nil {
		return Version{}, err
	}
	if lease.Reserved != nil {
		return *lease.Reserved, nil
	}
	if err := CheckSpan("a lock", r.Lock); err != nil {
		return Version{}, err
	}
	serial := tx.NextID()
	lease.Reserved = &Version{
		Name: lease.Name, Number: nextNumber(tx, lease.Name), Serial: serial, Birth: serial, Time: tick(tx).Latest(), Stream: r.Stream,
	}
	if r.Lock > 0 {
		lease.Reserved.LockedUntil = lease.Reserved.Time.Add(r.Lock)
	}
	putLease(tx, lease)
	return *lease.Reserved, nil
})

// Commitment is the durable root of a reserved version.
type Commitment struct {
	Lease LeaseID
	Root  block.Address
}

// Commit makes the version visible. The lease stays, so that a writer who
// never got the answer can ask again.
var Commit = ledger.Define("commit", func(tx *ledger.Tx, c Commitment) (Version, error) {
	lease, err := FindLease(tx.View, c.Lease)
	if err != nil {
		return Version{}, err
	}
	if lease.Reserved == nil {
		return Version{}, errcode.Invalid.Errorf("the lease has reserved no version")
	}
	if !lease.Committed {
		lease.Reserved.Root, lease.Committed = c.Root, true
		*lease.Reserved = enter(tx, *lease.Reserved)
		putLease(tx, lease)
	}
	return *lease.Reserved, nil
})

// enter lists a reserved version. It gets another number, and so a pending root, if a
// returning disk has meanwhile brought a version or a deletion with its own.
func enter(tx *ledger.Tx, v Version) Version {
	if other, found := Find(tx.View, v.Ref()); found && other.Birth != v.Birth {
		return move(tx, v, other)
	} else if buried(tx.View, v) {
		return move(tx, v, v)
	}
	putVersion(tx, v)
	return v
}
