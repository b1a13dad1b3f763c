package counters

import (
	"errors"
	"slices"

	"github.com/planaria-backup/planaria/internal/block"
)

// maxCount is more references than a store can hold, and keeps their sums from overflowing.
const maxCount = 1 << 60

var errAnswer = errors.New("the counts do not fit the question")

func checkDeltas(deltas []Delta) error {
	seen := make(map[block.Address]bool, min(len(deltas), MaxBatch))
	for _, d := range deltas {
		if seen[d.Address] || len(seen) == MaxBatch || d.By < -maxCount || d.By > maxCount {
			return errors.New("the changes of counts are too many or too large, or name a block twice")
		}
		seen[d.Address] = true
	}
	return nil
}

// Check is called by package rpc.
func (r *ApplyRequest) Check() error {
	if r.Sequence == 0 {
		return errors.New("it has no sequence number")
	}
	return checkDeltas(r.Deltas)
}

// CheckAnswer is called by package rpc.
func (r *ApplyRequest) CheckAnswer(outcomes *[]Outcome) error {
	if !slices.EqualFunc(*outcomes, r.Deltas, func(o Outcome, d Delta) bool {
		return o.Count >= 0 && len(o.Pointers) <= block.MaxPointers && (len(o.Pointers) == 0 || follows(d, o.Count))
	}) {
		return errAnswer
	}
	return nil
}

// Check is called by package rpc.
func (r *DumpRequest) Check() error {
	if !r.After.IsZero() && r.After[0] != r.Shard {
		return errors.New("its address is not in its shard")
	}
	return nil
}

// CheckAnswer makes sure that a copy stays within its shard, and comes to an end.
func (r *DumpRequest) CheckAnswer(page *[]Delta) error {
	last := r.After
	for _, d := range *page {
		if d.Address[0] != r.Shard || d.Address.Compare(last) <= 0 || d.By <= 0 {
			return errAnswer
		}
		last = d.Address
	}
	return checkDeltas(*page)
}

// CheckAnswer refuses a negative count, which would read as garbage.
func (r *CountsRequest) CheckAnswer(counts *[]int64) error {
	if len(*counts) != len(r.Addresses) || slices.ContainsFunc(*counts, negative) {
		return errAnswer
	}
	return nil
}
