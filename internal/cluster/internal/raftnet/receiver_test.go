package raftnet

import (
	"bytes"
	"errors"
	"math"
	"slices"
	"testing"

	"github.com/hashicorp/raft"

	"github.com/planaria-backup/planaria/internal/cluster/internal/raftstore"
	"github.com/planaria-backup/planaria/internal/errcode"
)

func TestMalformedEntriesAreRefused(t *testing.T) {
	m := newMember(t, followerSeat)
	for name, spoil := range map[string]func(*entries){
		"an unknown type":      func(e *entries) { e.Entries[0].Type = 77 },
		"seats without a vote": func(e *entries) { e.Entries[0].Type = raft.LogConfiguration },
		"a seat twice": func(e *entries) {
			e.Entries[0].Type, e.Entries[0].Seats = raft.LogConfiguration, append(twoSeats, leaderSeat)
		},
		"too few chunks": func(e *entries) { e.Chunks = e.Chunks[:1] },
		"a falling term": func(e *entries) { e.Entries[1].Term = 1 },
		"a future term":  func(e *entries) { e.Entries[1].Term = 3 },
		"the last index": func(e *entries) { e.After.At = at(1, math.MaxUint64) },
		"the last term":  func(e *entries) { e.Envelope.Term = math.MaxUint64 },
		"from itself":    func(e *entries) { e.Envelope.From = followerSeat },
	} {
		e := commands(2, at(0, 0), 2)
		spoil(e)
		if v, err := deliver(m, entriesMethod, e); !errors.Is(err, errcode.Invalid) {
			t.Errorf("%s: %+v, %v", name, v, err)
		}
	}
	accept(t, m, entriesMethod, commands(2, at(0, 0), 2))
}

func TestMessageForAnEarlierIncarnationIsLost(t *testing.T) {
	m, e := newMember(t, followerSeat), commands(1, at(0, 0), 1)
	e.Envelope.To++
	if _, err := deliver(m, entriesMethod, e); !errors.Is(err, errcode.Unavailable) || m.raft.LastIndex() != 0 {
		t.Errorf("it gives %v, and the log ends at %d", err, m.raft.LastIndex())
	}
}

func TestLateSnapshotSetsNothingBack(t *testing.T) {
	m, three := newMember(t, followerSeat), append(twoSeats, Seat{Node: 3, Incarnation: 33})
	accept(t, m, snapshotMethod, snapshotAt(at(1, 10)))
	accept(t, m, entriesMethod, seating(1, at(1, 10), three...))
	accept(t, m, snapshotMethod, snapshotAt(at(1, 10)))
	accept(t, m, snapshotMethod, snapshotAt(at(1, 5)))
	if !slices.Equal(m.seats(), three) {
		t.Errorf("the seats are %v", m.seats())
	}
}

func TestEntriesThatFollowOrOverlapASnapshotCanBeRepeated(t *testing.T) {
	m := newMember(t, followerSeat)
	accept(t, m, snapshotMethod, snapshotAt(at(1, 10)))
	for _, e := range []*entries{commands(1, at(1, 10), 2), commands(1, at(1, 10), 3), commands(1, at(1, 2), 3), commands(1, at(1, 8), 7)} {
		accept(t, m, entriesMethod, e)
	}
	if first, _ := m.Journal.FirstIndex(); first != 11 || m.raft.LastIndex() != 15 {
		t.Errorf("the log runs from %d to %d", first, m.raft.LastIndex())
	}
}

func TestOnlyEntriesThatTheLeaderHasConfirmedAreCommitted(t *testing.T) {
	m := newMember(t, followerSeat)
	accept(t, m, entriesMethod, commands(1, at(0, 0), 5))
	e := commands(2, at(1, 2), 0)
	e.Committed = 9
	if accept(t, m, entriesMethod, e); m.raft.CommitIndex() != 2 {
		t.Errorf("entries up to %d are committed", m.raft.CommitIndex())
	}
}

func TestLateRequestToStandIsIgnored(t *testing.T) {
	m := newMember(t, followerSeat)
	accept(t, m, entriesMethod, seating(2, at(0, 0), twoSeats...))
	if v, err := deliver(m, standMethod, &stand{inTerm(1)}); err != nil || v.Yes || m.raft.State() != raft.Follower {
		t.Errorf("it gives %+v, %v, and leaves a %v", v, err, m.raft.State())
	}
	accept(t, m, standMethod, &stand{inTerm(2)})
}

func TestAnotherHistoryStopsTheNode(t *testing.T) {
	twin := commands(2, at(2, 11), 0)
	twin.After.Stamp = 8
	for name, send := range map[string]func(*member) (*verdict, error){
		"a second leader of one term": func(m *member) (*verdict, error) { return deliver(m, entriesMethod, twin) },
		"a log short of the snapshot": func(m *member) (*verdict, error) { return deliver(m, entriesMethod, commands(3, at(1, 4), 1)) },
		"a snapshot short of it":      func(m *member) (*verdict, error) { return deliver(m, snapshotMethod, snapshotAt(at(3, 5))) },
	} {
		m := newMember(t, followerSeat)
		accept(t, m, snapshotMethod, snapshotAt(at(2, 10)))
		accept(t, m, entriesMethod, commands(2, at(2, 10), 1))
		if v, err := send(m); err == nil || !errors.Is(m.stopped(), raftstore.ErrOverruled) {
			t.Errorf("%s: %+v, %v, and the node has stopped with %v", name, v, err, m.stopped())
		}
	}
}

func TestLargeMessagesGoInPiecesThatCanBeRepeated(t *testing.T) {
	leader, m, calls := newMember(t, leaderSeat), newMember(t, followerSeat), 0
	leader.Router.Connect(wire(func(method string, request []byte) ([]byte, error) {
		if calls++; len(request) > maxPiece+1000 {
			t.Errorf("a message has %d bytes", len(request))
		}
		_, _ = m.serve(method, request)
		return m.serve(method, request)
	}))
	id, state := followerSeat.Server().ID, bytes.Repeat([]byte("1234567"), maxPiece/3)
	var (
		installed raft.InstallSnapshotResponse
		appended  raft.AppendEntriesResponse
		last      raft.Log
	)
	must(t, leader.InstallSnapshot(id, "", &raft.InstallSnapshotRequest{
		Term: 1, LastLogTerm: 1, LastLogIndex: 10, Configuration: encodeSeats(twoSeats), ConfigurationIndex: 1, Size: int64(len(state)),
	}, &installed, bytes.NewReader(state)))
	must(t, leader.AppendEntries(id, "", &raft.AppendEntriesRequest{Term: 1, PrevLogTerm: 1, PrevLogEntry: 10, Entries: []*raft.Log{
		{Index: 11, Term: 1, Data: state[:maxPiece]}, {Index: 12, Term: 1, Data: state[:100]}, {Index: 13, Term: 1, Data: state[:200]},
	}}, &appended))
	if must(t, m.Journal.GetLog(13, &last)); !installed.Success || !appended.Success || !bytes.Equal(m.imported, state) || len(last.Data) != 200 || calls != 5 {
		t.Errorf("%d calls give %+v and %+v, a state of %d bytes and a last entry of %d", calls, installed, appended, len(m.imported), len(last.Data))
	}
}

func TestStaleEntriesBehindASnapshotWinNoVote(t *testing.T) {
	m := newMember(t, followerSeat)
	accept(t, m, entriesMethod, commands(1, at(0, 0), 12))
	accept(t, m, snapshotMethod, snapshotAt(at(2, 10)))
	if v, err := deliver(m, voteMethod, &vote{Envelope: inTerm(3), Last: at(1, 12)}); err != nil || v.Yes || m.Journal.Extent().Last != at(2, 10) {
		t.Errorf("a log that lacks the snapshot gets %+v, %v from one that has %+v", v, err, m.Journal.Extent())
	}
	accept(t, m, voteMethod, &vote{Envelope: inTerm(3), Last: at(2, 10)})
}

func TestVoterWhosePromotionWasMissedGetsTheOneVoteOfItsTerm(t *testing.T) {
	m, promoted := newMember(t, followerSeat), Seat{Node: 3, Incarnation: 33}
	seats := snapshotAt(at(1, 10))
	seats.Seats = append(twoSeats, promoted)
	accept(t, m, snapshotMethod, seats)
	request := &vote{Envelope: inTerm(2), Last: at(1, 11), Invited: true}
	request.Envelope.From = promoted
	accept(t, m, voteMethod, request)
	if v, err := deliver(m, voteMethod, &vote{Envelope: inTerm(2), Last: at(1, 12)}); err != nil || v.Yes {
		t.Errorf("a second candidate gets %+v, %v", v, err)
	}
}
