package probation

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"sync"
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
	Router *rpc.Router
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
	// onlyVoter is set if the node needs nobody's vote, and so cannot be kept from leading.
	onlyVoter bool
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
	p.onlyVoter = slices.Equal(own.Voters, []fpn.NodeID{self})
	p.over = !past || p.onlyVoter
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
		unheard, over := p.unheard()
		if over {
			return
		}
		for _, id := range unheard {
			if !asking[id] && len(asking) < maxAsking {
				asking[id] = true
				askers.Go(func() {
					if _, err := p.ask(ctx, id); err != nil {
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

// unheard includes a few members that do not vote, since the voters may have changed since the image.
func (p *Probation) unheard() (ids []fpn.NodeID, over bool) {
	members := p.Members()
	p.mu.Lock()
	defer p.mu.Unlock()
	ids = slices.Clone(p.hearing.voters())
	if !p.closed {
		ids = append(ids, members...)
	}
	return slices.DeleteFunc(ids, func(id fpn.NodeID) bool {
		_, heard := p.hearing.heard[id]
		return heard || id == p.hearing.self
	}), p.over
}

// ask returns a node's first account.
func (p *Probation) ask(ctx context.Context, id fpn.NodeID) (Account, error) {
	p.mu.Lock()
	t, heard := p.hearing.heard[id]
	p.mu.Unlock()
	if heard {
		return t.Account, nil
	}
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
		return Account{}, errcode.Unavailable.Errorf("%v", err)
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	if _, heard := p.hearing.heard[id]; !heard {
		p.hearing.heard[id] = testimony{*account, time.Now()}
		p.closed = p.closed || p.hearing.closed(time.Now())
	}
	return p.hearing.heard[id].Account, nil
}

// Deal implements raftnet.Guard. Nobody's log can be ahead of a true only voter's.
func (p *Probation) Deal(ctx context.Context, with fpn.NodeID) error {
	select {
	case <-p.begun:
	case <-ctx.Done():
		return errHearing
	}
	if !p.onlyVoter {
		return nil
	}
	account, err := p.ask(ctx, with)
	if err == nil && account.Extent.Last.Compare(p.hearing.own.Extent.Last) > 0 {
		p.Failed(ErrOutgrown)
		return errHearing
	}
	return err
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
			p.Log.Warn("this node elects no leader that lacks the commands which another has applied", "node", fmt.Sprintf("%08x", uint32(ahead)))
		})
	}
	return errcode.Unavailable.Errorf("node %08x has entries that the candidate lacks", uint32(ahead))
}
