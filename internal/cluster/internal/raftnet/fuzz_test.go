package raftnet

import (
	"bytes"
	"errors"
	"testing"

	"github.com/hashicorp/raft"

	"github.com/planaria-backup/planaria/internal/errcode"
	"github.com/planaria-backup/planaria/internal/rpc"
)

func encode[T any](message *T) []byte { return bytes.Join(rpc.Encode(message), nil) }

// FuzzMessages gives a follower three requests, each as every method, and its own calls one answer.
func FuzzMessages(f *testing.F) {
	committing, yes := commands(2, at(1, 1), 3), encode(&verdict{Term: 2, Yes: true, Last: 4})
	committing.Committed = 3
	f.Add(encode(seating(1, at(0, 0), twoSeats...)), encode(committing), encode(commands(3, at(2, 2), 1)), yes)
	f.Add(encode(snapshotAt(at(1, 1))), encode(committing), encode(snapshotAt(at(3, 3))), encode(&verdict{Mismatch: true}))
	f.Add(encode(seating(1, at(0, 0), twoSeats...)), encode(&stand{inTerm(1)}), encode(&vote{Envelope: inTerm(3), Last: at(2, 2), Invited: true}), yes)
	f.Fuzz(func(t *testing.T, first, second, third, answer []byte) {
		m := newMember(t, followerSeat)
		m.Router.Connect(wire(func(string, []byte) ([]byte, error) { return answer, m.Life.Err() }))
		for _, request := range [][]byte{first, second, third} {
			for _, method := range []string{string(entriesMethod), string(snapshotMethod), string(voteMethod), string(standMethod)} {
				if _, err := m.serve(method, request); err != nil && !errors.Is(err, errcode.Invalid) && !errors.Is(err, errcode.Unavailable) {
					t.Fatalf("%s: neither an answer nor a refusal: %v", method, err)
				}
			}
		}
		var response raft.AppendEntriesResponse
		if err := m.AppendEntries(leaderSeat.Server().ID, "", &raft.AppendEntriesRequest{Term: 1}, &response); err == nil && max(response.Term, response.LastLog) >= maxNumber {
			t.Fatalf("Raft is given %+v", response)
		}
		m.mu.Lock()
		defer m.mu.Unlock()
		for i, log := range m.applied {
			if kept := m.Journal.MarkAt(log.Index).At; i > 0 && log.Index <= m.applied[i-1].Index || kept.Term != log.Term && log.Index > m.Journal.Extent().Snapshot.Index {
				t.Fatalf("entry %d of term %d was applied, and the log has %+v", log.Index, log.Term, kept)
			}
		}
	})
}

func FuzzSeat(f *testing.F) {
	f.Add("0000002a-00000000000000ff")
	f.Fuzz(func(t *testing.T, id string) {
		if seat := ParseSeat(raft.ServerID(id)); ParseSeat(seat.Server().ID) != seat {
			t.Fatalf("%+v does not survive its name", seat)
		}
	})
}
