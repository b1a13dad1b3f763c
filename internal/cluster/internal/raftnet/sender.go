package raftnet

import (
	"context"
	"io"
	"math/rand/v2"
	"slices"
	"sync"
	"time"

	"github.com/hashicorp/raft"

	"github.com/planaria-backup/planaria/internal/cluster/internal/raftstore"
	"github.com/planaria-backup/planaria/internal/errcode"
	"github.com/planaria-backup/planaria/internal/rpc"
)

// slowest is the bytes a second that a follower must take in.
const slowest = 256 << 10

// sender makes Raft's calls, with two changes for a leader. Entries for a
// follower that is silent wait for its next heartbeat, because after failures
// Raft would wait up to ten seconds more. And an idle follower is not told the
// same commit index several times a second.
type sender struct {
	Config

	mu        sync.Mutex
	followers map[raft.ServerID]follower
}

type follower struct {
	// silent is set if its last heartbeat failed. Heard is when one last succeeded.
	silent bool
	heard  time.Time
	// told is the last message without entries that it accepted, at toldAt.
	told   news
	toldAt time.Time
}

type news struct{ term, last, committed uint64 }

func (s *sender) follower(id raft.ServerID) follower {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.followers[id]
}

func (s *sender) note(id raft.ServerID, edit func(*follower)) {
	s.mu.Lock()
	defer s.mu.Unlock()
	f := s.followers[id]
	edit(&f)
	s.followers[id] = f
}

// Silent reports whether the last heartbeat to a seat failed.
func (s *sender) Silent(seat Seat) bool { return s.follower(seat.Server().ID).silent }

func (s *sender) envelope(to raft.ServerID, term uint64) envelope {
	return envelope{From: s.Self, To: ParseSeat(to).Incarnation, Term: term}
}

// call allows time for the bytes that the request makes the other side write.
func call[Request any](s *sender, method rpc.Method[Request, verdict], to raft.ServerID, request *Request, bytes int64) (*verdict, error) {
	ctx, cancel := context.WithTimeout(s.Life, 2*HeartbeatTimeout+time.Duration(bytes/slowest)*time.Second)
	defer cancel()
	node := ParseSeat(to).Node
	if err := s.Guard.Deal(ctx, node); err != nil {
		return nil, err
	}
	v, err := method.Call(ctx, s.Router, node, request)
	if err == nil && max(v.Term, v.Last) >= maxNumber {
		return nil, errMalformed
	}
	return v, err
}

// AppendEntries implements raft.Transport.
func (s *sender) AppendEntries(id raft.ServerID, _ raft.ServerAddress, request *raft.AppendEntriesRequest, response *raft.AppendEntriesResponse) error {
	at, empty := news{request.Term, request.PrevLogEntry, request.LeaderCommitIndex}, len(request.Entries) == 0
	if heartbeat := empty && at.last == 0 && at.committed == 0; heartbeat {
		err := s.sendEntries(id, request, response)
		s.note(id, func(f *follower) {
			if f.silent = err != nil; !f.silent {
				f.heard = time.Now()
			}
		})
		return err
	}
	if f := s.follower(id); empty && f.told == at && time.Since(f.toldAt) < 2*HeartbeatTimeout && time.Since(f.heard) < HeartbeatTimeout/4 {
		*response = raft.AppendEntriesResponse{Term: at.term, LastLog: at.last, Success: true}
		return nil
	}
	for s.follower(id).silent && s.leads(at.term, id) {
		select {
		case <-time.After(HeartbeatTimeout / 5):
		case <-s.Life.Done():
			return raft.ErrRaftShutdown
		}
	}
	err := s.sendEntries(id, request, response)
	s.note(id, func(f *follower) {
		if f.told = (news{}); empty && err == nil && response.Success {
			f.told, f.toldAt = at, time.Now()
		}
	})
	return err
}

// leads reports whether this node still leads a seat in a term.
func (s *sender) leads(term uint64, id raft.ServerID) bool {
	r := s.Raft()
	return r.CurrentTerm() == term && r.State() == raft.Leader &&
		slices.ContainsFunc(r.GetConfiguration().Configuration().Servers, func(server raft.Server) bool { return server.ID == id })
}

// sendEntries makes several messages of entries that are too large for one.
func (s *sender) sendEntries(id raft.ServerID, request *raft.AppendEntriesRequest, response *raft.AppendEntriesResponse) error {
	after, rest := raftstore.Mark{At: raftstore.Position{Term: request.PrevLogTerm, Index: request.PrevLogEntry}}, request.Entries
	if own := s.Journal.MarkAt(after.At.Index); own.At == after.At {
		after = own
	}
	for {
		m, size := &entries{Envelope: s.envelope(id, request.Term), After: after, Committed: request.LeaderCommitIndex}, 0
		for ; len(rest) > 0 && (size == 0 || size+len(rest[0].Data) <= maxPiece); rest = rest[1:] {
			e, data := entry{Term: rest[0].Term, Stamp: raftstore.StampOf(rest[0]), Type: rest[0].Type}, rest[0].Data
			if e.Type == raft.LogConfiguration {
				e.Seats, data = SeatsOf(raft.DecodeConfiguration(data)), nil
			}
			m.Entries, m.Chunks, size = append(m.Entries, e), append(m.Chunks, data), size+len(data)
		}
		v, err := call(s, entriesMethod, id, m, int64(size))
		if err != nil {
			return err
		}
		if !v.Yes || len(rest) == 0 {
			*response = raft.AppendEntriesResponse{Term: v.Term, LastLog: v.Last, Success: v.Yes, NoRetryBackoff: v.Mismatch}
			return nil
		}
		after = m.mark(len(m.Entries))
	}
}

// RequestVote implements raft.Transport.
func (s *sender) RequestVote(id raft.ServerID, _ raft.ServerAddress, request *raft.RequestVoteRequest, response *raft.RequestVoteResponse) (err error) {
	last := raftstore.Position{Term: request.LastLogTerm, Index: request.LastLogIndex}
	response.Term, response.Granted, err = s.solicit(id, &vote{Envelope: s.envelope(id, request.Term), Last: last, Invited: request.LeadershipTransfer})
	return err
}

// RequestPreVote implements raft.WithPreVote.
func (s *sender) RequestPreVote(id raft.ServerID, _ raft.ServerAddress, request *raft.RequestPreVoteRequest, response *raft.RequestPreVoteResponse) (err error) {
	last := raftstore.Position{Term: request.LastLogTerm, Index: request.LastLogIndex}
	response.Term, response.Granted, err = s.solicit(id, &vote{Envelope: s.envelope(id, request.Term), Last: last, Trial: true})
	return err
}

// solicit asks nobody for a vote that this node could not give itself.
func (s *sender) solicit(id raft.ServerID, m *vote) (term uint64, granted bool, _ error) {
	v, err := s.bar(m.Envelope.Term, m.Last)
	if v == nil && err == nil {
		v, err = call(s, voteMethod, id, m, 0)
	}
	if err != nil {
		return 0, false, err
	}
	return v.Term, v.Yes, nil
}

// TimeoutNow implements raft.Transport.
func (s *sender) TimeoutNow(id raft.ServerID, _ raft.ServerAddress, _ *raft.TimeoutNowRequest, _ *raft.TimeoutNowResponse) error {
	v, err := call(s, standMethod, id, &stand{s.envelope(id, s.Raft().CurrentTerm())}, 0)
	if err == nil && !v.Yes {
		return errcode.Unavailable.Errorf("node %08x will not take the lead", uint32(ParseSeat(id).Node))
	}
	return err
}

// InstallSnapshot implements raft.Transport.
func (s *sender) InstallSnapshot(id raft.ServerID, _ raft.ServerAddress, request *raft.InstallSnapshotRequest, response *raft.InstallSnapshotResponse, data io.Reader) error {
	m := &piece{
		Envelope: s.envelope(id, request.Term), Transfer: rand.Uint64(), Size: request.Size,
		At:    raftstore.Position{Term: request.LastLogTerm, Index: request.LastLogIndex},
		Seats: SeatsOf(raft.DecodeConfiguration(request.Configuration)), SeatsAt: request.ConfigurationIndex,
	}
	for buffer := make([]byte, min(m.Size, maxPiece)); ; m.Offset += maxPiece {
		m.Chunks = [][]byte{buffer[:min(m.Size-m.Offset, maxPiece)]}
		if _, err := io.ReadFull(data, m.Chunks[0]); err != nil {
			return err
		}
		last, written := m.Size-m.Offset <= maxPiece, int64(maxPiece)
		if last {
			written = m.Size
		}
		v, err := call(s, snapshotMethod, id, m, written)
		if err != nil {
			return err
		}
		if last || !v.Yes {
			*response = raft.InstallSnapshotResponse{Term: v.Term, Success: v.Yes}
			return nil
		}
	}
}
