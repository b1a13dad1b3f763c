package catalog

import (
	"slices"
	"time"

	"github.com/planaria-backup/planaria/internal/api"
	"github.com/planaria-backup/planaria/internal/ledger"
)

// identity tells a version from all others of its name.
type identity struct {
	Number uint64 `cbor:"1,keyasint"`
	Birth  uint64 `cbor:"2,keyasint"`
}

// former is an identity that a version gave up, because another had its number.
type former struct {
	identity
	// Shared is set if the other is of the same generation, so that one grave would do for both.
	Shared bool `cbor:"3,keyasint,omitempty"`
}

func (v Version) identity() identity { return identity{v.Number, v.Birth} }

func (id identity) key(name string) []byte {
	return append(versionKey(api.Ref{Name: name, Version: id.Number}), ledger.NumberKey(id.Birth)...)
}

// follow returns the version that has or had an identity.
func follow(v *ledger.View, name string, id identity) (Version, bool) {
	if to, moved := movedTable.Get(v, id.key(name)); moved {
		id = to
	}
	version, found := Find(v, api.Ref{Name: name, Version: id.Number})
	return version, found && version.Birth == id.Birth
}

// move gives v a new number. Nothing on the disks cancels its old root but the
// new one, so a crash leaves one or the other.
func move(tx *ledger.Tx, v, other Version) Version {
	shared := ledger.Generation(other.Birth) == ledger.Generation(v.Birth)
	v.Former = append(slices.Clone(v.Former), former{v.identity(), shared})
	v.Number, v.Birth = nextNumber(tx, v.Name), tx.NextID()
	for _, f := range v.Former {
		movedTable.Put(tx, f.key(v.Name), v.identity())
	}
	return revise(tx, v)
}

// supersede removes the entries that v has under other identities, and returns the end of their last lock.
func supersede(tx *ledger.Tx, v Version) (lockedUntil time.Time) {
	for _, f := range v.Former {
		if old, found := follow(tx.View, v.Name, f.identity); found && old.identity() != v.identity() {
			dropVersion(tx, old)
			movedTable.Put(tx, old.identity().key(v.Name), v.identity())
			lockedUntil = later(lockedUntil, old.LockedUntil)
		}
		movedTable.Put(tx, f.key(v.Name), v.identity())
	}
	return lockedUntil
}

func later(a, b time.Time) time.Time {
	if b.After(a) {
		return b
	}
	return a
}
