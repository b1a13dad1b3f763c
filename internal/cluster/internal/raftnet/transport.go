package raftnet

import (
	"context"
	"time"

	"github.com/hashicorp/raft"

	"github.com/planaria-backup/planaria/fpn"
	"github.com/planaria-backup/planaria/internal/cluster/internal/raftstore"
	"github.com/planaria-backup/planaria/internal/rpc"
)

// HeartbeatTimeout is how long a follower waits for its leader.
const HeartbeatTimeout = time.Second

// Guard keeps a node that may have forgotten its promises from breaking them. Its errors stand for a lost message.
type Guard interface {
	// Deal reports whether any message may go to a node or come from it.
	Deal(ctx context.Context, with fpn.NodeID) error
	// Floor returns the latest term in which this node may have voted, as far as others know.
	Floor() (uint64, error)
	// Endorse reports whether a log has all that this node may have helped to commit.
	Endorse(last raftstore.Position) error
}

// Config is what both directions need.
type Config struct {
	// Life ends every call.
	Life    context.Context
	Self    Seat
	Router  *rpc.Router
	Journal *raftstore.Store
	Guard   Guard
	// Raft may wait until there is one.
	Raft func() *raft.Raft
}

// Transport is a raft.Transport and a raft.WithPreVote.
type Transport struct {
	*sender
	receiver *receiver
}

// New registers handlers, so the router must not be in use yet.
func New(c Config) *Transport {
	return &Transport{sender: &sender{Config: c, followers: map[raft.ServerID]follower{}}, receiver: newReceiver(c)}
}

// Consumer implements raft.Transport.
func (t *Transport) Consumer() <-chan raft.RPC { return t.receiver.queue }

// LocalAddr implements raft.Transport.
func (t *Transport) LocalAddr() raft.ServerAddress { return t.Self.Server().Address }

// AppendEntriesPipeline implements raft.Transport.
func (*Transport) AppendEntriesPipeline(raft.ServerID, raft.ServerAddress) (raft.AppendPipeline, error) {
	return nil, raft.ErrPipelineReplicationNotSupported
}

// EncodePeer implements raft.Transport.
func (*Transport) EncodePeer(_ raft.ServerID, address raft.ServerAddress) []byte {
	return []byte(address)
}

// DecodePeer implements raft.Transport.
func (*Transport) DecodePeer(data []byte) raft.ServerAddress { return raft.ServerAddress(data) }

// SetHeartbeatHandler implements raft.Transport. The handler is not used: it would change
// the term beside Raft's main loop, in which a deposed leader could then write under its successor's.
func (*Transport) SetHeartbeatHandler(func(raft.RPC)) {}

// bar returns the answer that a candidate gets in place of a vote, if it may have none.
func (c Config) bar(term uint64, last raftstore.Position) (*verdict, error) {
	floor, err := c.Guard.Floor()
	if err == nil && term <= floor {
		// A later term than its own makes the candidate move on to that.
		return &verdict{Term: floor + 1}, nil
	}
	// Raft would judge by the log's end, which after a snapshot can be of another history.
	if err == nil && last.Compare(c.Journal.Extent().Committed) < 0 {
		return &verdict{Term: c.Raft().CurrentTerm()}, nil
	}
	if err == nil {
		err = c.Guard.Endorse(last)
	}
	return nil, err
}
