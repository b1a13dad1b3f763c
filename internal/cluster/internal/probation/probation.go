package probation

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/planaria-backup/planaria/fpn"
	"github.com/planaria-backup/planaria/internal/cluster/internal/raftstore"
	"github.com/planaria-backup/planaria/internal/errcode"
	"github.com/planaria-backup/planaria/internal/rpc"
)

const (
	askTimeout  = time.Second
	askInterval = 100 * time.Millisecond
	maxAsking   = 16
)

const accountMethod rpc.Method[rpc.Empty, Account] = "raft.account"

// ErrOutgrown stops a node that takes itself for the only voter.
var ErrOutgrown = errcode.Forbidden.Errorf("this node has been put back from a copy made before the cluster grew: empty its folders and join it anew")

var errHearing = errcode.Unavailable.Errorf("this node has just started, and has not heard from enough voters yet")

// Config is what a Probation needs.
type Config struct {
	Router  *rpc.Router
	Journal *raftstore.Store
	// Account returns this node's own, and Members the nodes that it knows of.
	Account func() Account
	Members func() []fpn.NodeID
	Log     *slog.Logger
	// Failed is told that the node must not go on.
	Failed func(error)
}

// Probation is a raftnet.Guard. It allows nothing until Begin.
type Probation struct {
	Config
	begun chan struct{}
	// onlyVoter is set while the node needs nobody's vote, and so cannot be kept from leading.
	onlyVoter atomic.Bool
	warn      sync.Once

	mu           sync.Mutex
	hearing      hearing
	closed, over bool
}

// New registers a handler, so the router must not be in use yet.
func New(c Config) *Probation {
	accountMethod.Handle(c.Router, func(context.Context, *rpc.Empty) (*Account, error) { return new(c.Account()), nil })
	return &Probation{Config: c, begun: make(chan struct{})}
}

// Begin takes the node's own account. A log that has no past needs no probation.
func (p *Probation) Begin(past bool) {
	self, own := p.Router.Self(), p.Account()
	p.hearing = hearing{self: self, own: own, heard: map[fpn.NodeID]testimony{}}
	p.onlyVoter.Store(slices.Equal(own.Voters, []fpn.NodeID{self}))
	p.over = !past || p.onlyVoter.Load()
	close(p.begun)
}

// End says that the log has an entry that was committed after the node started.
func (p *Probation) End() {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.over = true
}

// Run asks the voters until the probation or ctx ends.
func (p *Probation) Run(ctx context.Context) {
	var askers sync.WaitGroup
	defer askers.Wait()
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	asking, done := map[fpn.NodeID]bool{}, make(chan fpn.NodeID, maxAsking)
	for {
		due, over := p.due()
		if over {
			return
		}
		for _, id := range due {
			if !asking[id] && len(asking) < maxAsking {
				asking[id] = true
				askers.Go(func() {
					if p.ask(ctx, id) != nil {
						pause(ctx, askInterval)
					}
					done <- id
				})
			}
		}
		select {
		case id := <-done:
			delete(asking, id)
		case <-time.After(askTimeout):
		case <-ctx.Done():
			return
		}
	}
}

func pause(ctx context.Context, d time.Duration) {
	select {
	case <-time.After(d):
	case <-ctx.Done():
	}
}

// due returns whom to ask now. Members without a vote count at first, since the voters may have changed since the image.
func (p *Probation) due() (ids []fpn.NodeID, over bool) {
	members := p.Members()
	p.mu.Lock()
	defer p.mu.Unlock()
	voters := p.hearing.voters()
	if ids = slices.Clone(voters); !p.closed {
		ids = append(ids, members...)
	}
	return slices.DeleteFunc(ids, func(id fpn.NodeID) bool {
		t, heard := p.hearing.heard[id]
		return id == p.hearing.self || heard && (!slices.Contains(voters, id) || time.Since(t.renewed) < askTimeout)
	}), p.over
}

func (p *Probation) ask(ctx context.Context, id fpn.NodeID) error {
	ctx, cancel := context.WithTimeout(ctx, askTimeout)
	defer cancel()
	account, err := accountMethod.Call(ctx, p.Router, id, &rpc.Empty{})
	if errors.Is(err, errcode.Forbidden) {
		p.Failed(err)
	}
	if err == nil && !account.valid() {
		err = errors.New("a node's account of its log is malformed")
	}
	if err != nil {
		return errcode.Unavailable.Errorf("%v", err)
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	p.hearing.note(id, *account, time.Now())
	p.closed = p.closed || p.hearing.closed(time.Now())
	return nil
}

// first returns a node's first account, and asks for it if there is none yet.
func (p *Probation) first(ctx context.Context, id fpn.NodeID) (Account, error) {
	for {
		p.mu.Lock()
		t, heard := p.hearing.heard[id]
		p.mu.Unlock()
		if heard {
			return t.Account, nil
		}
		if err := p.ask(ctx, id); err != nil {
			return Account{}, err
		}
	}
}

// Deal implements raftnet.Guard.
func (p *Probation) Deal(ctx context.Context, with fpn.NodeID) error {
	select {
	case <-p.begun:
	case <-ctx.Done():
		return errHearing
	}
	if p.onlyVoter.Load() {
		return p.vet(ctx, with)
	}
	// Every member that this node knows of may have gone while it was off.
	if _, err := p.Floor(); err != nil {
		_, _ = p.first(ctx, with) // Floor says whether that has helped
	}
	return nil
}

// vet stops an only voter that lacks what another has, as no true one can.
func (p *Probation) vet(ctx context.Context, id fpn.NodeID) error {
	account, err := p.first(ctx, id)
	switch {
	case err != nil:
		return err
	case !p.onlyVoter.Load():
	case account.Extent.Last.Compare(p.hearing.own.Extent.Last) > 0,
		!p.Journal.Has(raftstore.Mark{At: account.Extent.Committed, Stamp: account.Extent.Stamp}):
		p.Failed(ErrOutgrown)
		return errHearing
	case slices.Contains(p.Account().Voters, id):
		p.onlyVoter.Store(false)
	}
	return nil
}

// Floor implements raftnet.Guard.
func (p *Probation) Floor() (uint64, error) {
	<-p.begun
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.over {
		return 0, nil
	}
	if p.closed = p.closed || p.hearing.closed(time.Now()); !p.closed {
		return 0, errHearing
	}
	return p.hearing.floor(), nil
}

// Endorse implements raftnet.Guard.
func (p *Probation) Endorse(last raftstore.Position) error {
	p.mu.Lock()
	defer p.mu.Unlock()
	ahead := p.hearing.ahead(last, time.Now())
	if p.over || ahead == 0 {
		return nil
	}
	if time.Since(p.hearing.heard[ahead].given) > 2*(patience+headStart) {
		p.warn.Do(func() {
			p.Log.Warn("this node elects no leader that lacks what another node has: check that the other can call its peers", "node", fmt.Sprintf("%08x", uint32(ahead)))
		})
	}
	return errcode.Unavailable.Errorf("node %08x has entries that the candidate lacks", uint32(ahead))
}
