package gc

import (
	"slices"

	"github.com/planaria-backup/planaria/fpn"
	"github.com/planaria-backup/planaria/gc/internal/counters"
	"github.com/planaria-backup/planaria/internal/api"
	"github.com/planaria-backup/planaria/internal/catalog"
	"github.com/planaria-backup/planaria/internal/errcode"
	"github.com/planaria-backup/planaria/internal/ledger"
)

const stateTable ledger.Table[state] = 'e'

// state is what the cluster has agreed of deletion.
type state struct {
	// Coordinator drives the latest run.
	Coordinator fpn.NodeID `cbor:"1,keyasint"`
	// Digests are those of the counters, as the run of epoch Settled left them.
	Settled uint64             `cbor:"2,keyasint"`
	Digests counters.Digests   `cbor:"3,keyasint"`
	Last    *api.CollectReport `cbor:"4,keyasint,omitempty"`
}

func editState(tx *ledger.Tx, edit func(*state)) {
	s, _ := stateTable.Get(tx.View, nil)
	edit(&s)
	stateTable.Put(tx, nil, s)
}

// beginning is a node's bid to run in the epoch after one.
type beginning struct {
	Node  fpn.NodeID
	After uint64
}

var begin = ledger.Define("gc-begin", func(tx *ledger.Tx, b beginning) (ledger.Done, error) {
	if tx.Map().Epoch != b.After {
		return ledger.Done{}, errcode.Stale.Errorf("another run has begun")
	}
	for _, member := range tx.Map().SortedMembers() {
		if member.Adopting {
			return ledger.Done{}, errcode.Refused.Errorf("node %08x is still bringing its backups back after a recovery: let it finish, or remove it", uint32(member.ID))
		}
	}
	m := tx.EditMap()
	m.Epoch, m.Collecting = m.Epoch+1, true
	editState(tx, func(s *state) { s.Coordinator = b.Node })
	return ledger.Done{}, nil
})

// forget empties the counters, so that the next run counts from the roots. It ends a run that is under way.
var forget = ledger.Define("gc-forget", func(tx *ledger.Tx, _ ledger.Done) (ledger.Done, error) {
	tx.EditMap().Collecting = false
	catalog.Uncount(tx)
	tx.Unaudit()
	editState(tx, func(s *state) { s.Settled, s.Digests = 0, counters.Digests{} })
	return ledger.Done{}, nil
})

// behind reports whether a lease may rely on blocks that it has neither pinned nor marked.
func behind(epoch uint64) func(catalog.Lease) bool {
	return func(l catalog.Lease) bool { return l.Writing() && l.Epoch < epoch }
}

var freeze = ledger.Define("gc-freeze", func(tx *ledger.Tx, epoch uint64) (ledger.Done, error) {
	if slices.ContainsFunc(catalog.Leases(tx.View), behind(epoch)) {
		return ledger.Done{}, errcode.Stale.Errorf("a writer has not entered epoch %d", epoch)
	}
	catalog.Freeze(tx)
	return ledger.Done{}, tx.Map().CheckRun(epoch)
})

// settlement is the counters that every peer has arrived at.
type settlement struct {
	Epoch   uint64
	Digests counters.Digests
	// Strayed has every synchron examined again, since any may have garbage that the chain has not heard of.
	Strayed bool `cbor:",omitempty"`
}

var settle = ledger.Define("gc-settle", func(tx *ledger.Tx, r settlement) (ledger.Done, error) {
	if catalog.Settle(tx); r.Strayed {
		tx.Unaudit()
	}
	editState(tx, func(s *state) { s.Settled, s.Digests = r.Epoch, r.Digests })
	return ledger.Done{}, tx.Map().CheckRun(r.Epoch)
})

// ending has no report if the run was given up.
type ending struct {
	Epoch  uint64
	Report *api.CollectReport
}

var end = ledger.Define("gc-end", func(tx *ledger.Tx, e ending) (report api.CollectReport, _ error) {
	if err := tx.Map().CheckRun(e.Epoch); err != nil {
		return report, err
	}
	tx.EditMap().Collecting = false
	if e.Report != nil {
		report = *e.Report
		report.Finished = tx.Time
		editState(tx, func(s *state) { s.Last = &report })
	}
	return report, nil
})
