package peer

import (
	"math"
	"testing"

	"github.com/planaria-backup/planaria/fpn"
	"github.com/planaria-backup/planaria/internal/errcode"
	"github.com/planaria-backup/planaria/internal/ledger"
	"github.com/planaria-backup/planaria/internal/rpc"
	"github.com/planaria-backup/planaria/synchron"
)

func rewrite(edit func(*RewriteRequest)) error {
	holders := []fpn.DiskID{7, 8}
	r := &RewriteRequest{Parts: []Part{{Disk: 8, Component: 1}}, Rewrite: ledger.Rewrite{
		Sources: []ledger.Synchron{{ID: 1, Holders: holders}}, Targets: []ledger.Synchron{{ID: 2, Holders: holders}},
	}}
	edit(r)
	return r.Check()
}

func listing(at ...Location) error {
	a := &ListResponse{}
	for _, l := range at {
		a.Records = append(a.Records, Listed{At: l})
	}
	return (&ListRequest{Synchron: 1}).CheckAnswer(a)
}

func TestMalformedMessagesAreRefused(t *testing.T) {
	record := Location{Synchron: 1, Offset: synchron.Start, Sealed: 9, Needed: 1}
	check := &CheckRequest{Groups: []CheckGroup{{Parts: []Part{{Component: 1}}, Spots: []Spot{{Range: record.Range()}}}}}
	read := &ReadRequest{Extents: []Extent{{Range: Range{End: 2}}}}
	chunks := func(chunks ...[]byte) rpc.Bulk { return rpc.Bulk{Chunks: chunks} }
	for i, err := range []error{
		rewrite(func(*RewriteRequest) {}), listing(record), check.Check(), check.CheckAnswer(&CheckResponse{Good: [][]Mask{{2}}}),
		read.CheckAnswer(&ReadResponse{Bulk: chunks(nil)}), (&SyncRequest{Parts: []Part{{Component: fpn.MaxCardinality - 1}}}).Check(),
	} {
		if err != nil {
			t.Errorf("sound message %d: %v", i, err)
		}
	}
	for what, err := range map[string]error{
		"a rewrite of a component past the last": rewrite(func(r *RewriteRequest) { r.Parts[0].Component = 2 }),
		"a rewrite onto another disk":            rewrite(func(r *RewriteRequest) { r.Parts[0].Disk = 7 }),
		"a rewrite of nothing":                   rewrite(func(r *RewriteRequest) { r.Rewrite.Sources = nil }),
		"a rewrite with too many holders":        rewrite(func(r *RewriteRequest) { r.Rewrite.Sources[0].Holders = make([]fpn.DiskID, 33) }),
		"a rewrite of a synchron into itself":    rewrite(func(r *RewriteRequest) { r.Rewrite.Targets[0].ID = 1 }),
		"a rewrite to an impossible prefix":      rewrite(func(r *RewriteRequest) { r.Rewrite.Targets[0].Prefix.Len = 40 }),
		"parts of different lengths":             (&AppendRequest{Bulk: chunks([]byte{1}, []byte{1, 2})}).Check(),
		"a part named twice":                     (&SyncRequest{Parts: make([]Part, 2)}).Check(),
		"a negative length":                      (&ScrubRequest{Length: -1}).Check(),
		"a range that overflows":                 (&ReadRequest{Extents: []Extent{{Range: Range{Start: math.MaxInt64, End: math.MaxInt64}}}}).Check(),
		"a spot larger than any record":          (&CheckRequest{Groups: []CheckGroup{{Spots: []Spot{{Range: Range{End: rpc.MaxBulk}}}}}}).Check(),
		"damage that ends before it starts":      (&SuspectRequest{Faults: []Fault{{Ranges: Ranges{{Start: 2, End: 1}}}}}).Check(),
		"countless discards":                     (&DiscardRequest{Synchrons: make([]synchron.ID, 1<<20)}).Check(),

		"vouching for another's component": check.CheckAnswer(&CheckResponse{Good: [][]Mask{{3}}}),
		"more bytes than were asked for":   read.CheckAnswer(&ReadResponse{Bulk: chunks([]byte{1, 2, 3})}),
		"the failure of no extent":         read.CheckAnswer(&ReadResponse{Bulk: chunks(nil), Failures: map[int]errcode.Wire{1: {Code: errcode.Unavailable}}}),
		"a read in negative time":          read.CheckAnswer(&ReadResponse{Bulk: chunks(nil), Effort: Effort{Total: -1}}),
		"a record listed twice":            listing(record, record),
		"a record of negative size":        listing(Location{Synchron: 1, Offset: synchron.Start, Sealed: -999, Needed: 1}),
		"a record of another synchron":     listing(Location{Synchron: 2, Offset: synchron.Start, Sealed: 9, Needed: 1}),
		"more good fragments than fit":     (&ScrubRequest{Length: 100, Parts: []Part{{}}}).CheckAnswer(&ScrubResponse{GoodFragments: 3}),
		"keeping what was not condemned":   (&CondemnRequest{Offsets: []int64{1}}).CheckAnswer(&CondemnResponse{Kept: []int64{2}}),
		"contents of negative length":      checkContents(ledger.Contents{Length: -1}),
		"contents without a class":         checkContents(ledger.Contents{Length: 200, Blocks: 1}),
	} {
		if err == nil {
			t.Errorf("%s passes", what)
		}
	}
}
