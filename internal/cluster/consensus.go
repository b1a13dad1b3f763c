package cluster

import (
	"context"
	"errors"
	"slices"
	"sync/atomic"
	"time"

	"golang.org/x/sync/semaphore"

	"github.com/hashicorp/go-hclog"
	"github.com/hashicorp/raft"

	"github.com/planaria-backup/planaria/fpn"
	"github.com/planaria-backup/planaria/internal/cluster/internal/mesh"
	"github.com/planaria-backup/planaria/internal/cluster/internal/probation"
	"github.com/planaria-backup/planaria/internal/cluster/internal/raftnet"
	"github.com/planaria-backup/planaria/internal/cluster/internal/raftstore"
	"github.com/planaria-backup/planaria/internal/errcode"
	"github.com/planaria-backup/planaria/internal/kv"
	"github.com/planaria-backup/planaria/internal/rpc"
)

const (
	heartbeatTimeout = raftnet.HeartbeatTimeout
	// appendTimeout bounds the search for a leader. It is several elections long.
	appendTimeout = 10 * time.Second
	// forwardTimeout bounds one try, in case the leader has frozen.
	forwardTimeout = 3 * time.Second
	// maxPending bounds the requests that Raft has yet to settle.
	maxPending = 4096
)

// Machine is the state that the log's commands change.
type Machine interface {
	raftstore.State
	// Apply passes over a command that it has applied, and may be called by several at once.
	Apply(index uint64, command []byte) ([]byte, error)
	Applied() uint64
	// Knows reports whether a node is or was a member.
	Knows(fpn.NodeID) bool
	AwaitIndex(ctx context.Context, index uint64) error
}

// Journal is a node's part of the Raft log, on disk.
type Journal = raftstore.Store

// OpenJournal opens or creates a Journal.
func OpenJournal(dir string, o kv.Options) (*Journal, error) { return raftstore.Open(dir, o) }

// Consensus is a ledger.Log on Raft.
type Consensus struct {
	config    Config
	raft      *raft.Raft
	roster    *directory
	transport *raftnet.Transport
	probation *probation.Probation
	// current is set once the machine has applied an entry that was committed after the node started.
	current atomic.Bool
	pending *semaphore.Weighted
	// life ends at shutdown.
	life context.Context
	end  context.CancelFunc
	// asked rotates through the members while no leader is known.
	asked atomic.Uint32
}

// appendRequest has no command for a barrier.
type appendRequest struct {
	Command []byte
	// Relay lets a node that is not the leader pass the request on, once.
	Relay bool
}

type appendResponse struct {
	Result []byte
	// Entry is committed.
	Entry raftstore.Mark
}

const appendMethod rpc.Method[appendRequest, appendResponse] = "cluster.append"

// startConsensus registers the handlers of Raft's own calls with a router.
func startConsensus(c Config, m *mesh.Mesh, roster *directory, calls *rpc.Router) (*Consensus, error) {
	cs := &Consensus{config: c, roster: roster, pending: semaphore.NewWeighted(maxPending)}
	cs.life, cs.end = context.WithCancel(context.Background())
	fail := func(err error) {
		m.Cut()
		c.Failed(err)
	}
	c.Journal.Failed, c.Journal.Applied = fail, c.Machine.Applied
	self := Seat{Node: c.Peers.Self(), Incarnation: c.Journal.Incarnation(), Voter: true}
	snapshots := raftstore.Snapshots{Store: c.Journal, State: c.Machine}
	if c.Sole {
		if err := snapshots.Found(self.Server()); err != nil {
			return nil, err
		}
	}
	rc := raft.DefaultConfig()
	rc.LocalID, rc.Logger, rc.NoSnapshotRestoreOnStart, rc.ShutdownOnRemove = self.Server().ID, hclog.NewNullLogger(), true, false
	rc.HeartbeatTimeout, rc.ElectionTimeout, rc.LeaderLeaseTimeout = heartbeatTimeout+1, heartbeatTimeout+1, heartbeatTimeout
	rc.CommitTimeout, rc.BatchApplyCh, rc.NoLegacyTelemetry = 100*time.Millisecond, true, true
	rc.SnapshotInterval, rc.SnapshotThreshold, rc.TrailingLogs = 10*time.Second, 2048, 2048
	started := make(chan struct{})
	cs.probation = probation.New(probation.Config{Router: calls, Journal: c.Journal, Account: cs.account, Members: roster.members, Log: c.Log, Failed: fail})
	cs.transport = raftnet.New(raftnet.Config{Life: cs.life, Self: self, Router: calls, Journal: c.Journal, Guard: cs.probation, Raft: func() *raft.Raft {
		<-started
		return cs.raft
	}})
	r, err := raft.NewRaft(rc, fsm{c.Machine, c.Journal}, c.Journal, c.Journal, snapshots, cs.transport)
	if err != nil {
		return nil, err
	}
	cs.raft = r
	close(started)
	cs.probation.Begin(!c.Journal.Fresh())
	if c.Sole {
		// A shorter timeout makes a follower look at once, and this one has nobody to wait for.
		reload := r.ReloadableConfig()
		reload.HeartbeatTimeout = heartbeatTimeout
		_ = r.ReloadConfig(reload)
	}
	appendMethod.Handle(c.Peers, cs.serveAppend)
	return cs, nil
}

func (c *Consensus) account() probation.Account {
	return probation.Account{Extent: c.config.Journal.Extent(), Term: c.raft.CurrentTerm(), Voters: c.voters()}
}

// shutdown first lets Raft settle what is pending, which it would otherwise
// never do. A leader that has been cut off does so when its lease ends.
func (c *Consensus) shutdown() error {
	c.end()
	ctx, cancel := context.WithTimeout(context.Background(), 2*forwardTimeout)
	defer cancel()
	_ = c.pending.Acquire(ctx, maxPending)
	return c.raft.Shutdown().Error()
}

// Leader returns the leader as far as this node knows, or zero.
func (c *Consensus) Leader() fpn.NodeID {
	_, id := c.raft.LeaderWithID()
	return raftnet.ParseSeat(id).Node
}

// Leading reports whether this node leads, and in which term.
func (c *Consensus) Leading() (term uint64, leading bool) {
	return c.raft.CurrentTerm(), c.raft.State() == raft.Leader
}

// Elections gets a value when this node gains or loses the lead. It is for one reader.
func (c *Consensus) Elections() <-chan bool { return c.raft.LeaderCh() }

// Append implements ledger.Log.
func (c *Consensus) Append(ctx context.Context, command []byte) ([]byte, error) {
	if len(command) > raftnet.MaxCommand {
		return nil, errcode.Invalid.Errorf("a command of %d bytes is past the limit of %d", len(command), raftnet.MaxCommand)
	}
	attempt, cancel := context.WithTimeout(ctx, appendTimeout)
	defer cancel()
	defer context.AfterFunc(c.life, cancel)()
	for pause := 10 * time.Millisecond; ; pause = min(2*pause, 200*time.Millisecond) {
		before := c.config.Machine.Applied()
		response, err := c.send(attempt, command)
		if err == nil && response.Entry.At.Index <= before {
			// A new entry lies past all that are committed, so this node has got that far in another history.
			c.config.Journal.Failed(raftstore.ErrOverruled)
			return nil, errcode.Unavailable.Errorf("%v", raftstore.ErrOverruled)
		}
		if err == nil {
			if err = c.catchUp(attempt, response.Entry); err == nil {
				if !c.current.Swap(true) {
					c.probation.End()
				}
				return response.Result, nil
			}
		}
		if errors.Is(err, errcode.Forbidden) {
			c.config.Failed(err)
			return nil, errcode.Unavailable.Errorf("%v", err)
		}
		select {
		case <-time.After(pause):
		case <-attempt.Done():
			if ctx.Err() != nil {
				return nil, context.Cause(ctx)
			}
			return nil, errcode.Unavailable.Errorf("this node cannot reach a majority of the cluster's voters (%v)", err)
		}
	}
}

// Barrier implements ledger.Log.
func (c *Consensus) Barrier(ctx context.Context) error {
	_, err := c.Append(ctx, nil)
	return err
}

func (c *Consensus) send(ctx context.Context, command []byte) (*appendResponse, error) {
	ctx, cancel := context.WithTimeout(ctx, forwardTimeout)
	defer cancel()
	to, self := c.Leader(), c.config.Peers.Self()
	if to != 0 {
		return appendMethod.Call(ctx, c.config.Peers, to, &appendRequest{Command: command})
	}
	// The leader does not speak to a node that is new, has moved, or has lost its log, until that node says so.
	others := slices.DeleteFunc(c.roster.members(), func(id fpn.NodeID) bool { return id == self })
	if len(others) == 0 {
		return nil, errNoLeader
	}
	return appendMethod.Call(ctx, c.config.Peers, others[int(c.asked.Add(1))%len(others)], &appendRequest{Command: command, Relay: true})
}

var errNoLeader = errcode.Unavailable.Errorf("there is no leader")

func (c *Consensus) serveAppend(ctx context.Context, r *appendRequest) (*appendResponse, error) {
	if leader := c.Leader(); leader != c.config.Peers.Self() {
		if leader == 0 || !r.Relay {
			return nil, errNoLeader
		}
		response, err := appendMethod.Call(ctx, c.config.Peers, leader, &appendRequest{Command: r.Command})
		if err != nil {
			err = errcode.Unavailable.Errorf("%v", err) // a refusal of this node is not one of the caller
		}
		return response, err
	}
	// An empty command is the barrier: once it is applied, so is all that was acknowledged before.
	var future raft.ApplyFuture
	if err := c.await(ctx, func() raft.Future {
		future = c.raft.Apply(r.Command, forwardTimeout)
		return future
	}); err != nil {
		return nil, err
	}
	applied := future.Response().(outcome)
	if applied.err != nil {
		return nil, errcode.Unavailable.Errorf("the leader has failed: %v", applied.err)
	}
	return &appendResponse{Result: applied.result, Entry: applied.entry}, nil
}

// await makes a request of Raft, and stops waiting for it when ctx ends.
func (c *Consensus) await(ctx context.Context, request func() raft.Future) error {
	if c.life.Err() != nil || !c.pending.TryAcquire(1) {
		return errcode.Unavailable.Errorf("the leader takes no more requests now")
	}
	done := make(chan error, 1)
	go func() {
		defer c.pending.Release(1)
		done <- request().Error()
	}()
	var err error
	select {
	case err = <-done:
	case <-ctx.Done():
		err = ctx.Err()
	case <-c.life.Done():
		err = raft.ErrRaftShutdown
	}
	if err != nil {
		return errcode.Unavailable.Errorf("%v", err)
	}
	return nil
}

// catchUp brings the local machine up to a committed entry. Raft would tell a
// follower of the commit only with its next message. But if the local log has
// that very entry, it has the same ones before it, and all can be applied now.
func (c *Consensus) catchUp(ctx context.Context, committed raftstore.Mark) error {
	journal, machine, last := c.config.Journal, c.config.Machine, committed.At.Index
	for machine.Applied() < last {
		grown := journal.Grown()
		if journal.Claim(committed) {
			var entry raft.Log
			for index := machine.Applied() + 1; index <= last && journal.GetLog(index, &entry) == nil; index++ {
				if entry.Type != raft.LogCommand {
					continue
				}
				if _, err := machine.Apply(index, entry.Data); err != nil {
					return err
				}
			}
			return machine.AwaitIndex(ctx, last)
		}
		select {
		case <-grown: // a snapshot, too, is a write
		case <-ctx.Done():
			return errors.New("the leader has not brought this node up to date")
		}
	}
	return nil
}
