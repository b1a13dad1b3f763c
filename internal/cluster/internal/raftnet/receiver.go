package raftnet

import (
	"bytes"
	"context"
	"io"

	"github.com/hashicorp/raft"

	"github.com/planaria-backup/planaria/internal/cluster/internal/raftstore"
	"github.com/planaria-backup/planaria/internal/errcode"
)

var errStopping = errcode.Unavailable.Errorf("this node's Raft is stopping")

// receiver answers Raft's calls.
type receiver struct {
	Config
	queue chan raft.RPC
	// turn is held by a message that may change the log, from when it is checked against that. It guards arriving.
	turn     chan struct{}
	arriving transfer
}

// transfer is the part of a snapshot that has come so far.
type transfer struct {
	id   uint64
	data []byte
}

func newReceiver(c Config) *receiver {
	r := &receiver{Config: c, queue: make(chan raft.RPC, 4), turn: make(chan struct{}, 1)}
	entriesMethod.Handle(c.Router, r.entries)
	voteMethod.Handle(c.Router, r.vote)
	snapshotMethod.Handle(c.Router, r.piece)
	standMethod.Handle(c.Router, r.stand)
	return r
}

func (r *receiver) admit(ctx context.Context, e envelope, valid bool) error {
	switch {
	case !valid || e.From.Node == r.Self.Node:
		return errMalformed
	case e.To != r.Self.Incarnation:
		return errcode.Unavailable.Errorf("the message is for an earlier incarnation of this node")
	}
	return r.Guard.Deal(ctx, e.From.Node)
}

// follow runs a leader's message in its turn, unless the leader has been deposed.
func (r *receiver) follow(ctx context.Context, e envelope, run func() (*verdict, error)) (*verdict, error) {
	select {
	case r.turn <- struct{}{}:
		defer func() { <-r.turn }()
	case <-ctx.Done():
		return nil, errStopping
	}
	if term, err := r.term(); err != nil || e.Term < term {
		return &verdict{Term: term}, err
	}
	return run()
}

// term returns the latest that this node has, or may have had.
func (r *receiver) term() (uint64, error) {
	floor, err := r.Guard.Floor()
	return max(floor, r.Raft().CurrentTerm()), err
}

// ask waits for Raft even if the caller does not, so that no turn ends early.
func ask[Response any](r *receiver, command raft.WithRPCHeader, data io.Reader) (*Response, error) {
	answer := make(chan raft.RPCResponse, 1)
	select {
	case r.queue <- raft.RPC{Command: command, Reader: data, RespChan: answer}:
	case <-r.Life.Done():
		return nil, errStopping
	}
	select {
	case a := <-answer:
		if a.Error != nil {
			return nil, errcode.Unavailable.Errorf("%v", a.Error)
		}
		return a.Response.(*Response), nil
	case <-r.Life.Done():
		return nil, errStopping
	}
}

func (r *receiver) entries(ctx context.Context, m *entries) (*verdict, error) {
	if err := r.admit(ctx, m.Envelope, m.valid()); err != nil {
		return nil, err
	}
	request := &raft.AppendEntriesRequest{RPCHeader: m.Envelope.header(), Term: m.Envelope.Term}
	// A heartbeat that changes no term does not wait for the disk. If Raft is busy, it is hearing from the leader anyway.
	if term, err := r.term(); err == nil && m.heartbeat() && term == request.Term && term == r.Raft().CurrentTerm() {
		select {
		case r.queue <- raft.RPC{Command: request, RespChan: make(chan raft.RPCResponse, 1)}:
		default:
		}
		return &verdict{Term: term, Yes: true}, nil
	}
	return r.follow(ctx, m.Envelope, func() (*verdict, error) {
		if r.contradicts(m) {
			return nil, r.overruled()
		}
		r.translate(m, request)
		response, err := ask[raft.AppendEntriesResponse](r, request, nil)
		if err != nil {
			return nil, err
		}
		if response.Success && len(m.Entries) > 0 {
			r.arriving = transfer{}
		}
		return &verdict{Term: response.Term, Yes: response.Success, Last: response.LastLog, Mismatch: response.NoRetryBackoff}, nil
	})
}

func (r *receiver) overruled() error {
	r.Journal.Failed(raftstore.ErrOverruled)
	return errStopping
}

// contradicts reports whether the leader's log is of another history, in a way that Raft would not notice.
func (r *receiver) contradicts(m *entries) bool {
	snapshot := r.Journal.Extent().Snapshot
	for n := range len(m.Entries) + 1 {
		theirs := m.mark(n)
		if at := theirs.At; r.Journal.MarkAt(at.Index).Forks(theirs) ||
			at.Index < snapshot.Index && at.Term > snapshot.Term || at.Index == snapshot.Index && at.Term != snapshot.Term {
			return true
		}
	}
	return false
}

// translate leaves out what the snapshot covers, which Raft would look for in the log and refuse.
func (r *receiver) translate(m *entries, request *raft.AppendEntriesRequest) {
	covered := r.Journal.Extent().Snapshot.Index
	if m.After.At.Index > covered {
		request.PrevLogEntry, request.PrevLogTerm = m.After.At.Index, m.After.At.Term
	}
	for i, e := range m.Entries {
		log := &raft.Log{Index: m.mark(i + 1).At.Index, Term: e.Term, Type: e.Type, Data: bytes.Clone(m.Chunks[i]), Extensions: raftstore.Stamped(e.Stamp)}
		if e.Type == raft.LogConfiguration {
			log.Data = encodeSeats(e.Seats)
		}
		if log.Index > covered {
			request.Entries = append(request.Entries, log)
		}
	}
	// Raft would apply its own entries past these, which may be ones that were never committed.
	request.LeaderCommitIndex = min(m.Committed, m.mark(len(m.Entries)).At.Index)
}

func (r *receiver) vote(ctx context.Context, m *vote) (*verdict, error) {
	if err := r.admit(ctx, m.Envelope, m.Envelope.valid() && m.Envelope.covers(m.Last)); err != nil {
		return nil, err
	}
	header, term := m.Envelope.header(), m.Envelope.Term
	if v, err := r.bar(term, m.Last); v != nil || err != nil {
		return v, err
	}
	// Raft refuses a candidate whose promotion this log has missed, and then nobody may be able
	// to win. It looks the candidate up by ID, but records the vote by address.
	for _, server := range r.Raft().GetConfiguration().Configuration().Servers {
		if server.Suffrage == raft.Voter {
			header.ID = []byte(server.ID)
		}
	}
	if m.Trial {
		response, err := ask[raft.RequestPreVoteResponse](r, &raft.RequestPreVoteRequest{RPCHeader: header, Term: term, LastLogTerm: m.Last.Term, LastLogIndex: m.Last.Index}, nil)
		if err != nil {
			return nil, err
		}
		return &verdict{Term: response.Term, Yes: response.Granted}, nil
	}
	response, err := ask[raft.RequestVoteResponse](r, &raft.RequestVoteRequest{
		RPCHeader: header, Term: term, LastLogTerm: m.Last.Term, LastLogIndex: m.Last.Index, LeadershipTransfer: m.Invited,
	}, nil)
	if err != nil {
		return nil, err
	}
	return &verdict{Term: response.Term, Yes: response.Granted}, nil
}

// stand is obeyed only in the term in which it was sent. Raft's own request names none.
func (r *receiver) stand(ctx context.Context, m *stand) (*verdict, error) {
	if err := r.admit(ctx, m.Envelope, m.Envelope.valid()); err != nil {
		return nil, err
	}
	return r.follow(ctx, m.Envelope, func() (*verdict, error) {
		if _, leader := r.Raft().LeaderWithID(); leader != m.Envelope.From.Server().ID || r.Raft().CurrentTerm() != m.Envelope.Term {
			return &verdict{}, nil
		}
		_, err := ask[raft.TimeoutNowResponse](r, &raft.TimeoutNowRequest{RPCHeader: m.Envelope.header()}, nil)
		return &verdict{Yes: true}, err
	})
}

func (r *receiver) piece(ctx context.Context, m *piece) (*verdict, error) {
	if err := r.admit(ctx, m.Envelope, m.valid()); err != nil {
		return nil, err
	}
	return r.follow(ctx, m.Envelope, func() (*verdict, error) {
		// One that the log has caught up with would set the seats back to its own.
		if r.Journal.Has(raftstore.Mark{At: m.At}) {
			return &verdict{Term: m.Envelope.Term, Yes: true}, nil
		}
		if m.At.Index <= r.Journal.Extent().Committed.Index {
			return nil, r.overruled()
		}
		if !r.arriving.add(m) {
			return &verdict{Term: m.Envelope.Term}, nil
		}
		if int64(len(r.arriving.data)) < m.Size {
			return &verdict{Term: m.Envelope.Term, Yes: true}, nil
		}
		data := r.arriving.data
		r.arriving = transfer{}
		response, err := ask[raft.InstallSnapshotResponse](r, &raft.InstallSnapshotRequest{
			RPCHeader: m.Envelope.header(), SnapshotVersion: raft.SnapshotVersionMax, Term: m.Envelope.Term, Size: m.Size,
			LastLogTerm: m.At.Term, LastLogIndex: m.At.Index, Configuration: encodeSeats(m.Seats), ConfigurationIndex: m.SeatsAt,
		}, bytes.NewReader(data))
		if err != nil {
			return nil, err
		}
		return &verdict{Term: response.Term, Yes: response.Success}, nil
	})
}

// add reports whether the transfer has a piece, now or from before.
func (t *transfer) add(m *piece) bool {
	if m.Transfer != t.id && m.Offset == 0 {
		*t = transfer{id: m.Transfer}
	}
	if m.Transfer == t.id && m.Offset == int64(len(t.data)) {
		t.data = append(t.data, m.Chunks[0]...)
	}
	return m.Transfer == t.id && m.Offset < int64(len(t.data))
}
