package probation

import (
	"bytes"
	"slices"
	"testing"
	"time"

	"github.com/planaria-backup/planaria/fpn"
	"github.com/planaria-backup/planaria/internal/cluster/internal/raftstore"
	"github.com/planaria-backup/planaria/internal/rpc"
)

var start = time.Unix(1e9, 0)

func at(term, index uint64) raftstore.Position { return raftstore.Position{Term: term, Index: index} }

// hearingOf returns node 1's, with all accounts given at the start.
func hearingOf(voters []fpn.NodeID, accounts map[fpn.NodeID]Account) *hearing {
	h := &hearing{self: 1, own: Account{Voters: voters, Extent: raftstore.Extent{Last: at(1, 1)}}, heard: map[fpn.NodeID]testimony{}}
	for id, account := range accounts {
		h.note(id, account, start)
	}
	return h
}

func TestHearingClosesWhenEveryMajorityHasAWitness(t *testing.T) {
	three, five := []fpn.NodeID{1, 2, 3}, []fpn.NodeID{1, 2, 3, 4, 5}
	grown := Account{Voters: five, Extent: raftstore.Extent{Last: at(1, 2)}}
	for name, c := range map[string]struct {
		*hearing
		atOnce, inTime bool
	}{
		"nobody":              {hearingOf(three, nil), false, false},
		"one of two others":   {hearingOf(three, map[fpn.NodeID]Account{2: {}}), false, true},
		"both":                {hearingOf(three, map[fpn.NodeID]Account{2: {}, 3: {}}), true, true},
		"one without a vote":  {hearingOf(three, map[fpn.NodeID]Account{4: {}}), false, false},
		"the only other":      {hearingOf(three[:2], map[fpn.NodeID]Account{2: {}}), true, true},
		"one of four":         {hearingOf(five, map[fpn.NodeID]Account{2: {}}), false, false},
		"two of four":         {hearingOf(five, map[fpn.NodeID]Account{2: {}, 3: {}}), false, true},
		"three of four":       {hearingOf(five, map[fpn.NodeID]Account{2: {}, 3: {}, 4: {}}), true, true},
		"both, and now five":  {hearingOf(three, map[fpn.NodeID]Account{2: grown, 3: {}}), false, true},
		"no log, and no word": {hearingOf(nil, nil), false, false},
	} {
		if atOnce, inTime := c.closed(start), c.closed(start.Add(patience)); atOnce != c.atOnce || inTime != c.inTime {
			t.Errorf("%s: closed at once %v, and in time %v", name, atOnce, inTime)
		}
	}
}

func TestCommittedEntriesAreInsistedOnForGoodAndOthersForAWhile(t *testing.T) {
	voters, later := []fpn.NodeID{1, 2, 3}, start.Add(time.Hour)
	h := hearingOf(voters, map[fpn.NodeID]Account{
		2: {Term: 4, Voters: voters, Extent: raftstore.Extent{Committed: at(3, 10), Last: at(3, 12)}},
		4: {Term: 3, Voters: voters, Extent: raftstore.Extent{Committed: at(3, 8), Last: at(3, 20)}},
	})
	got := []fpn.NodeID{h.ahead(at(3, 11), start), h.ahead(at(3, 12), start), h.ahead(at(4, 9), start), h.ahead(at(3, 10), later), h.ahead(at(3, 9), later)}
	if !slices.Equal(got, []fpn.NodeID{2, 0, 0, 0, 2}) || h.floor() != 4 {
		t.Errorf("ahead are %v, and the floor is %d", got, h.floor())
	}
}

func TestTailIsInsistedOnWhileItsHolderAnswersAndCanWin(t *testing.T) {
	voters, later := []fpn.NodeID{1, 2, 3}, start.Add(time.Hour)
	holder := Account{Voters: voters, Extent: raftstore.Extent{Last: at(3, 12)}}
	h := hearingOf(voters, map[fpn.NodeID]Account{2: holder})
	if h.note(2, holder, later); h.ahead(at(3, 11), later) != 2 {
		t.Error("the tail of a voter that still answers is given up")
	}
	if h.note(3, Account{Voters: []fpn.NodeID{1, 3}}, later); h.ahead(at(3, 11), later) != 0 {
		t.Error("it is insisted on although another voter would not elect its holder")
	}
}

func FuzzAccount(f *testing.F) {
	f.Add(bytes.Join(rpc.Encode(&Account{Term: 2, Voters: []fpn.NodeID{1, 2, 2, 3}, Extent: raftstore.Extent{Committed: at(2, 3), Last: at(2, 5)}}), nil))
	f.Fuzz(func(t *testing.T, data []byte) {
		account, err := rpc.Decode[Account](bytes.NewReader(data))
		if err != nil || !account.valid() {
			return
		}
		h := hearingOf([]fpn.NodeID{1, 2, 3}, map[fpn.NodeID]Account{2: *account})
		if h.closed(start) && !h.closed(start.Add(patience)) || h.ahead(account.Extent.Last, start) != 0 {
			t.Fatalf("after %+v the hearing opens again, or no log will do", account)
		}
	})
}
