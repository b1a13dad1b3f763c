package peer

import (
	"cmp"
	"errors"
	"slices"

	"github.com/planaria-backup/planaria/fpn"
	"github.com/planaria-backup/planaria/internal/block"
	"github.com/planaria-backup/planaria/internal/ledger"
	"github.com/planaria-backup/planaria/synchron"
)

// Check is called by package rpc.
func (r *AppendRequest) Check() error {
	return cmp.Or(checkPrefix(r.Prefix), checkOffset(r.Offset), checkParts(r.Parts, fpn.MaxCardinality), all(r.Chunks, func(chunk []byte) error {
		if len(chunk) == 0 || len(chunk) != len(r.Chunks[0]) {
			return errors.New("the parts of an append are empty, or differ in length")
		}
		return nil
	}))
}

// Check is called by package rpc.
func (r *SyncRequest) Check() error {
	return cmp.Or(checkOffset(r.Length), checkParts(r.Parts, fpn.MaxCardinality))
}

// Check is called by package rpc.
func (r *ReadRequest) Check() error {
	return all(r.Extents, func(e Extent) error { return checkRange(e.Range) })
}

// Check is called by package rpc.
func (r *CheckRequest) Check() error {
	return all(r.Groups, func(g CheckGroup) error {
		return cmp.Or(checkParts(g.Parts, fpn.MaxCardinality), all(g.Spots, func(s Spot) error {
			return cmp.Or(checkRange(s.Range), within("a record's size", s.Range.Len(), synchron.RecordHeaderSize, synchron.RecordHeaderSize+block.MaxSealed))
		}))
	})
}

// Check is called by package rpc.
func (r *SuspectRequest) Check() error { return all(r.Faults, checkFault) }

// Check is called by package rpc.
func (r *ScrubRequest) Check() error {
	return cmp.Or(checkOffset(r.Length), checkParts(r.Parts, fpn.MaxCardinality))
}

// Check is called by package rpc.
func (r *RewriteRequest) Check() error {
	sources, targets := r.Rewrite.Sources, r.Rewrite.Targets
	if err := cmp.Or(within("the number of sources", len(sources), 1, maxSynchrons), within("the number of targets", len(targets), 0, maxSynchrons)); err != nil {
		return err
	}
	holders, seen := sources[0].Holders, map[synchron.ID]bool{}
	if err := cmp.Or(within("the number of holders", len(holders), 1, fpn.MaxCardinality), checkParts(r.Parts, len(holders))); err != nil {
		return err
	}
	if len(r.Parts) == 0 || slices.ContainsFunc(r.Parts, func(p Part) bool { return p.Disk != holders[p.Component] }) {
		return errors.New("the parts of a rewrite are not those of its holders")
	}
	return all(slices.Concat(sources, targets), func(s ledger.Synchron) error {
		if seen[s.ID] || !slices.Equal(s.Holders, holders) || !slices.IsSorted(r.Drop[s.ID]) {
			return errors.New("a synchron of a rewrite is named twice, has other holders, or drops records out of order")
		}
		seen[s.ID] = true
		return cmp.Or(checkPrefix(s.Prefix), checkOffset(s.Length))
	})
}

// Check is called by package rpc.
func (r *DiscardRequest) Check() error {
	return cmp.Or(within("the number of synchrons", len(r.Synchrons), 0, maxSynchrons), checkParts(r.Parts, fpn.MaxCardinality))
}

// Check is called by package rpc.
func (r *ListRequest) Check() error { return checkOffset(r.From) }
