package share

import (
	"context"
	"errors"
	"sync/atomic"

	"golang.org/x/sync/semaphore"

	"github.com/planaria-backup/planaria/internal/errcode"
	"github.com/planaria-backup/planaria/internal/ledger"
	"github.com/planaria-backup/planaria/internal/share/fsop"
	"github.com/planaria-backup/planaria/internal/share/internal/live"
)

// seat is where this node has the share of one name, while it owns it.
type seat struct {
	// turn is held to claim.
	turn     *semaphore.Weighted
	held     atomic.Pointer[tenure]
	shortage live.Shortage
	answers  answers
}

// tenure is one claim.
type tenure struct {
	*live.Share
	id uint64
	// ended is closed once the share has been, and its end has been noted.
	ended chan struct{}
}

func (s *Service) seat(name string) *seat {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.seats[name] == nil {
		s.seats[name] = &seat{turn: semaphore.NewWeighted(1)}
	}
	return s.seats[name]
}

// standing returns the claim that this node has, as far as it knows, or nil.
func (t *seat) standing() *tenure {
	if held := t.held.Load(); held != nil && held.Err() == nil {
		return held
	}
	return nil
}

// occupy returns the standing claim, or makes one.
func (s *Service) occupy(ctx context.Context, name string) (*tenure, error) {
	t := s.seat(name)
	if held := t.standing(); held != nil {
		return held, nil
	} else if t.turn.Acquire(ctx, 1) != nil {
		return nil, context.Cause(ctx)
	}
	defer t.turn.Release(1)
	if held := t.standing(); held != nil {
		return held, nil
	}
	old := t.held.Load()
	if old != nil {
		<-old.ended
	}
	share, err := live.Claim(ctx, live.Config{Host: s.host, Nodes: s.nodes, Anchor: anchorID(name), Shortage: &t.shortage})
	if err != nil {
		return nil, err
	}
	held := &tenure{Share: share, ended: make(chan struct{})}
	if err = s.host.Ledger.Read(func(v *ledger.View) error {
		_, r, err := findRecord(v, name)
		held.id = r.ID
		return err
	}); err == nil && !s.spawn(func() { s.attend(t, held) }) {
		err = context.Cause(s.life)
	}
	if err != nil {
		share.Close()
		return nil, err
	}
	if s.followsStranger(held, old) {
		t.answers.forget()
	}
	t.held.Store(held)
	return held, nil
}

// followsStranger reports whether another process may have answered for the share until a claim was made. old may be nil.
func (s *Service) followsStranger(held, old *tenure) bool {
	switch former := held.Former(); {
	case former.Number == 0, old != nil && former.Number == old.Number():
		return false
	case former.Node == s.host.Router.Self():
		// On a lone node, no request outlasts the process that got it.
		return len(s.host.Ledger.Map().Members) > 1
	}
	return true
}

// attend closes a claim when it fails or the node stops.
func (s *Service) attend(t *seat, held *tenure) {
	defer close(held.ended)
	select {
	case <-held.Done():
	case <-s.life.Done():
	}
	held.Close()
	t.shortage.Note(held.Share)
}

// do refuses a call that is meant for an earlier or later share of the same name.
func (t *tenure) do(ctx context.Context, c *call) (fsop.Reply, error) {
	switch {
	case c.ID < t.id:
		return fsop.Reply{}, fsop.Gone
	case c.ID > t.id:
		return fsop.Reply{}, errcode.Stale.Errorf("the call is for a later share")
	}
	return t.Do(ctx, &c.Request)
}

// local runs an operation as the owner. It fails with errcode.Unavailable if another claim might do better.
func (s *Service) local(ctx context.Context, c *call) (reply fsop.Reply, err error) {
	t, tag := s.seat(c.Name), c.Request.Tag
	if err := t.answers.enter(ctx, tag); err != nil {
		return reply, err
	}
	defer func() { t.answers.leave(tag, !errors.Is(err, errcode.Unavailable) && !errors.Is(err, fsop.ErrLate)) }()
	// A write that is refused anyway makes no claim. Other changes need one, to be told from their repeats.
	if c.Request.Op == fsop.Write && t.standing() == nil {
		if err := t.shortage.Refusal(); err != nil {
			return reply, err
		}
	}
	// What needs no room may fail only by sharing a claim with what does.
	attempts := 1
	if r := &c.Request; !r.Op.Changes() && r.Op != fsop.Commit || r.Frees() {
		attempts = 4
	}
	for ; attempts > 0; attempts-- {
		var held *tenure
		if held, err = s.occupy(ctx, c.Name); err == nil {
			c.Request.Overtaken = t.answers.overtaken(&c.Request)
			reply, err = held.do(ctx, c)
		}
		if !errors.Is(err, errcode.NoSpace) {
			break
		}
		if c.Request.Op == fsop.Commit && held != nil && held.Err() != nil {
			<-held.ended
			t.shortage.Told(c.Request.File)
		}
	}
	if errors.Is(err, errcode.Stale) || errors.Is(err, errcode.Expired) {
		err = errcode.Unavailable.Errorf("the share %q is changing hands: %v", c.Name, err)
	}
	return reply, err
}
