package cluster

import (
	"context"
	"slices"

	"github.com/hashicorp/raft"

	"github.com/planaria-backup/planaria/fpn"
	"github.com/planaria-backup/planaria/internal/cluster/internal/raftnet"
	"github.com/planaria-backup/planaria/internal/errcode"
)

// Seat is a node's place in Raft. It belongs to one incarnation of the node's log.
type Seat = raftnet.Seat

func (c *Consensus) servers() []raft.Server { return c.raft.GetConfiguration().Configuration().Servers }

func (c *Consensus) voters() (ids []fpn.NodeID) {
	for _, seat := range c.Seats() {
		if seat.Voter {
			ids = append(ids, seat.Node)
		}
	}
	return ids
}

// alone reports whether the node is the only voter, and has applied its whole log.
func (c *Consensus) alone() bool {
	return (c.config.Sole || c.current.Load()) && slices.Equal(c.voters(), []fpn.NodeID{c.config.Peers.Self()})
}

// Incarnation returns that of this node's log.
func (c *Consensus) Incarnation() uint64 { return c.config.Journal.Incarnation() }

// Seats returns Raft's latest configuration.
func (c *Consensus) Seats() []Seat { return raftnet.SeatsOf(c.raft.GetConfiguration().Configuration()) }

// Seat adds, promotes or demotes a seat. Only the leader can.
func (c *Consensus) Seat(ctx context.Context, s Seat) error {
	server, change := s.Server(), c.raft.AddVoter
	if !s.Voter {
		change = c.raft.AddNonvoter
	}
	return c.await(ctx, func() raft.Future {
		if !s.Voter && slices.ContainsFunc(c.servers(), func(present raft.Server) bool { return present.ID == server.ID }) {
			return c.raft.DemoteVoter(server.ID, 0, forwardTimeout)
		}
		return change(server.ID, server.Address, 0, forwardTimeout)
	})
}

// Unseat removes a seat. Only the leader can.
func (c *Consensus) Unseat(ctx context.Context, s Seat) error {
	return c.await(ctx, func() raft.Future { return c.raft.RemoveServer(s.Server().ID, 0, forwardTimeout) })
}

// Abdicate hands the leadership to a voter.
func (c *Consensus) Abdicate(ctx context.Context, to Seat) error {
	server := to.Server()
	// Raft takes no command until it has tried to bring the voter up to date, and that waits while the voter is silent.
	if c.transport.Silent(to) {
		return errcode.Unavailable.Errorf("node %08x does not answer", uint32(to.Node))
	}
	return c.await(ctx, func() raft.Future { return c.raft.LeadershipTransferToServer(server.ID, server.Address) })
}
