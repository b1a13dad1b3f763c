package catalog

import (
	"maps"
	"slices"

	"github.com/planaria-backup/planaria/fpn"
	"github.com/planaria-backup/planaria/internal/block"
	"github.com/planaria-backup/planaria/internal/errcode"
	"github.com/planaria-backup/planaria/internal/ledger"
)

// AnchorID names an anchor.
type AnchorID struct {
	Kind Kind   `cbor:"1,keyasint"`
	Name string `cbor:"2,keyasint"`
}

// LeaseName is that of the leases on the anchor's tree. No backup can have it.
func (id AnchorID) LeaseName() string { return "/" + string(id.Kind) + "/" + id.Name }

// Claim is one node's right to change an anchor's tree, and those of the anchors that belong with it.
type Claim struct {
	AnchorID
	Node fpn.NodeID `cbor:"3,keyasint"`
	// Number is higher than that of every earlier claim, also before a recovery.
	Number uint64 `cbor:"4,keyasint"`
}

// FindClaim returns the claim on an anchor.
func FindClaim(v *ledger.View, id AnchorID) (Claim, bool) {
	return claimTable.Get(v, anchorKey(id.Kind, id.Name))
}

// Check fails with errcode.Stale once c has been superseded.
func (c Claim) Check(v *ledger.View) error {
	if now, _ := FindClaim(v, c.AnchorID); now != c {
		return errcode.Stale.Errorf("%s %q has been taken over, changed or removed", c.Kind, c.Name)
	}
	return nil
}

// Evict voids the claim on an anchor. A command that changes a tree without a claim calls it.
func Evict(tx *ledger.Tx, id AnchorID) { claimTable.Delete(tx, anchorKey(id.Kind, id.Name)) }

// Succession is a new claim, with the one that it has fenced. That is zero if there was none.
type Succession struct {
	Claim
	Former Claim `cbor:"5,keyasint,omitzero"`
}

// TakeOver numbers a claim, and so fences the one before it.
var TakeOver = ledger.Define("take-over", takeOver)

// TakeBack is TakeOver for a node that renews its own claim. It fences no other node.
var TakeBack = ledger.Define("take-back", func(tx *ledger.Tx, c Claim) (Succession, error) {
	if other, claimed := FindClaim(tx.View, c.AnchorID); claimed && other.Node != c.Node {
		return Succession{}, errcode.Stale.Errorf("%s %q has been taken over by another node", c.Kind, c.Name)
	}
	return takeOver(tx, c)
})

func takeOver(tx *ledger.Tx, c Claim) (Succession, error) {
	if _, found := FindAnchor(tx.View, c.Kind, c.Name); !found {
		return Succession{}, errcode.NotFound.Errorf("there is no %s named %q", c.Kind, c.Name)
	}
	// The last owner can publish no more, and if it has died its lease would hold up deletion.
	for _, lease := range Leases(tx.View) {
		if lease.Name == c.LeaseName() && lease.Epoch != 0 {
			dropLease(tx, lease)
		}
	}
	former, _ := FindClaim(tx.View, c.AnchorID)
	c.Number = tx.NextID()
	claimTable.Put(tx, anchorKey(c.Kind, c.Name), c)
	return Succession{c, former}, nil
}

// Edit is a change of an anchor that exists. What is nil stays as it is.
type Edit struct {
	AnchorID
	Data []byte
	Tree *block.Address
	// Frees says that something has been removed, so that a store that is short of space runs gc soon.
	Frees bool `cbor:",omitempty"`
}

// Publication is edits that take effect together. A new tree has only blocks of
// the anchor's present tree, and durable ones that the lease keeps.
type Publication struct {
	Claim Claim
	// Lease may be zero if no tree has blocks of its own.
	Lease LeaseID
	Edits []Edit
}

// Publish applies them, unless the claim or the lease has gone.
var Publish = ledger.Define("publish", func(tx *ledger.Tx, p Publication) (ledger.Done, error) {
	err := p.Claim.Check(tx.View)
	var lease Lease
	if err == nil && p.Lease != 0 {
		lease, err = FindLease(tx.View, p.Lease)
	}
	if err != nil {
		return ledger.Done{}, err
	}
	for _, e := range p.Edits {
		a, found := FindAnchor(tx.View, e.Kind, e.Name)
		if !found {
			return ledger.Done{}, errcode.Stale.Errorf("%s %q has been removed", e.Kind, e.Name)
		}
		if len(e.Data) > 0 {
			a.Data = e.Data
		}
		if e.Tree != nil {
			if p.Lease != 0 {
				holdReplaced(tx, &lease, a)
			}
			a.Tree = *e.Tree
		}
		if SetAnchor(tx, a); e.Frees {
			NoteReleased(tx)
		}
	}
	return ledger.Done{}, nil
})

// holdReplaced keeps an anchor's tree for a writer, whose blocks may still point
// into it. The trees that follow in this epoch add only what the writer has stored or marked.
func holdReplaced(tx *ledger.Tx, lease *Lease, a Anchor) {
	key := string(anchorKey(a.Kind, a.Name))
	if _, held := lease.Replaced[key]; held {
		return
	}
	if lease.Replaced == nil {
		lease.Replaced = map[string]block.Address{}
	}
	lease.Replaced[key] = a.Tree
	shift(tx, block.Address{}, a.Tree)
	putLease(tx, *lease)
}

func forgetReplaced(tx *ledger.Tx, lease *Lease) {
	for _, key := range slices.Sorted(maps.Keys(lease.Replaced)) {
		shift(tx, lease.Replaced[key], block.Address{})
	}
	lease.Replaced = nil
}
