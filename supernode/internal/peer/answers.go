package peer

import (
	"cmp"
	"slices"

	"github.com/planaria-backup/planaria/synchron"
)

// Check is called by package rpc.
func (a *PutResponse) Check() error { return checkCounts(a.PlainBytes, a.StoredBytes) }

// Check is called by package rpc.
func (a *MendResponse) Check() error { return checkCounts(a.RebuiltFragments, a.WrittenBytes) }

// Check is called by package rpc.
func (a *SurveyResponse) Check() error {
	for _, disk := range a.Disks {
		if err := checkCounts(disk.StoredBytes); err != nil {
			return err
		}
	}
	return cmp.Or(checkCounts(a.MovedBytes), all(a.Faults, checkFault))
}

// CheckAnswer is called by package rpc.
func (r *ReadRequest) CheckAnswer(a *ReadResponse) error {
	if !slices.EqualFunc(a.Chunks, r.Extents, func(chunk []byte, e Extent) bool { return len(chunk) <= e.Range.Len() }) {
		return ErrAnswer
	}
	// A failure that is lost would turn a doubt into the certainty that the bytes are not there.
	for i, failure := range a.Failures {
		if i < 0 || i >= len(r.Extents) || failure.Code == "" {
			return ErrAnswer
		}
	}
	return cmp.Or(checkCounts(a.Effort.Total, a.Effort.Busy), checkCounts(a.Effort.Work))
}

// CheckAnswer is called by package rpc.
func (r *LookupRequest) CheckAnswer(a *LookupResponse) error {
	if len(a.Locations) != len(r.Addresses) {
		return ErrAnswer
	}
	return all(a.Locations, func(copies []Location) error { return within("the number of copies", len(copies), 0, maxLocations) })
}

// CheckAnswer keeps a node from vouching for components that it was not asked about.
func (r *CheckRequest) CheckAnswer(a *CheckResponse) error {
	if !slices.EqualFunc(a.Good, r.Groups, func(masks []Mask, g CheckGroup) bool {
		asked := maskOf(g.Parts)
		return len(masks) == len(g.Spots) && !slices.ContainsFunc(masks, func(m Mask) bool { return m&^asked != 0 })
	}) {
		return ErrAnswer
	}
	return nil
}

// CheckAnswer keeps a node from making up for the fragments that others lack.
func (r *ScrubRequest) CheckAnswer(a *ScrubResponse) error {
	bytes := r.Length * int64(len(r.Parts))
	return cmp.Or(within("the number of bytes read", a.ReadBytes, 0, bytes), within("the number of good fragments", a.GoodFragments, 0, bytes/synchron.RecordHeaderSize))
}

// CheckAnswer is called by package rpc.
func (r *RewriteRequest) CheckAnswer(a *RewriteResponse) error {
	if len(a.Contents) != len(r.Rewrite.Targets) {
		return ErrAnswer
	}
	return all(a.Contents, checkContents)
}

// CheckAnswer refuses records that overlap: deletion adds up their sizes, to tell whether a synchron has anything else.
func (r *ListRequest) CheckAnswer(a *ListResponse) error {
	end := max(r.From, synchron.Start)
	return cmp.Or(checkOffset(a.Tail), within("the number of records", len(a.Records), 0, MaxList), all(a.Records, func(l Listed) error {
		if err := checkLocation(l.At); err != nil {
			return err
		}
		if l.At.Synchron != r.Synchron || l.At.Offset < end {
			return ErrAnswer
		}
		end = l.At.Range().End
		return nil
	}))
}

// CheckAnswer refuses an offset that was not asked about, since it may stand for one that is kept.
func (r *CondemnRequest) CheckAnswer(a *CondemnResponse) error {
	asked := slices.Sorted(slices.Values(r.Offsets))
	return all(a.Kept, func(offset int64) error {
		if _, found := slices.BinarySearch(asked, offset); !found {
			return ErrAnswer
		}
		return nil
	})
}
