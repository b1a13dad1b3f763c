package volume

import (
	"context"
	"errors"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sync/semaphore"

	"github.com/planaria-backup/planaria/internal/activity"
	"github.com/planaria-backup/planaria/internal/block"
	"github.com/planaria-backup/planaria/internal/catalog"
	"github.com/planaria-backup/planaria/internal/errcode"
	"github.com/planaria-backup/planaria/internal/ledger"
	"github.com/planaria-backup/planaria/internal/overlay"
	"github.com/planaria-backup/planaria/internal/upload"
	"github.com/planaria-backup/planaria/synchron"
)

const (
	// leaseIdle is how long the lease outlives the last scope. While it lasts, gc takes the volume for busy.
	leaseIdle = 5 * time.Second
	// trustTime is how long a node that may be cut off answers reads without asking the others.
	trustTime = time.Second
)

var errClosed = errcode.Unavailable.Errorf("the volume has been closed")

// Volume is one claim. It is an overlay.Store, and safe for concurrent use.
type Volume struct {
	host          *Host
	claim, former catalog.Claim
	life          context.Context
	fail          context.CancelCauseFunc
	tasks         sync.WaitGroup
	// confirmed is when the claim was last known to stand.
	confirmed atomic.Pointer[time.Time]

	// turn is held to begin and end the session.
	turn    *semaphore.Weighted
	session atomic.Pointer[upload.Session]
	// users counts the open scopes and the publications under way, and uses all there have been.
	users, uses atomic.Int64
}

func newVolume(ctx context.Context, h *Host, s catalog.Succession) *Volume {
	v := &Volume{host: h, claim: s.Claim, former: s.Former, turn: semaphore.NewWeighted(1)}
	v.life, v.fail = context.WithCancelCause(context.WithoutCancel(ctx))
	v.confirmed.Store(&time.Time{})
	return v
}

// Number returns that of the claim. No two claims in a store's life have the same.
func (v *Volume) Number() uint64 { return v.claim.Number }

// Former returns the claim that this one has replaced, which is zero if there was none or it had been voided.
func (v *Volume) Former() catalog.Claim { return v.former }

// CountWritten notes bytes that a client has written, for the node's throughput.
func (v *Volume) CountWritten(n int) { v.host.Board.Add(activity.Flow{BackedUp: int64(n)}) }

// CountRead is CountWritten for bytes that a client has read.
func (v *Volume) CountRead(n int) { v.host.Board.Add(activity.Flow{Restored: int64(n)}) }

// Context ends when the volume fails or is closed. Its cause is errcode.Stale
// after a takeover, and errcode.NoSpace if the store is full.
func (v *Volume) Context() context.Context { return v.life }

// Close ends the lease. What has not been published is lost.
func (v *Volume) Close() {
	v.fail(errClosed)
	_ = v.turn.Acquire(context.Background(), 1) // whoever has it sees the failure soon
	v.turn.Release(1)
	v.tasks.Wait()
}

// Confirm fails if the volume has, or if another node has taken it over. It is cheap.
func (v *Volume) Confirm(ctx context.Context) error {
	if err := context.Cause(v.life); err != nil {
		return err
	}
	if now := time.Now(); now.Sub(*v.confirmed.Load()) > trustTime {
		if err := v.host.Ledger.Barrier(ctx); err != nil {
			return err
		}
		defer v.confirmed.Store(&now)
	}
	return v.Check()
}

// Check is Confirm by what this node has heard, without asking the others.
func (v *Volume) Check() error {
	if err := context.Cause(v.life); err != nil {
		return err
	}
	return v.check(v.host.Ledger.Read(v.claim.Check))
}

// Fail ends the volume with a cause, unless it has ended. It must still be closed.
func (v *Volume) Fail(cause error) { v.fail(cause) }

func (v *Volume) check(err error) error {
	if err == nil {
		return nil
	}
	v.fail(err)
	return context.Cause(v.life)
}

// Fetch reads blocks. Those of a tree that has since been replaced may be gone.
func (v *Volume) Fetch(ctx context.Context, wants []block.Want) error {
	return v.host.Fetch(ctx, wants)
}

// Limits returns the node's.
func (v *Volume) Limits() *overlay.Limits { return v.host.limits }

// enter returns the session, and begins one if need be and begin is set. The caller lowers v.users.
func (v *Volume) enter(ctx context.Context, begin bool) (*upload.Session, error) {
	if v.turn.Acquire(ctx, 1) != nil {
		return nil, context.Cause(ctx)
	}
	defer v.turn.Release(1)
	if err := context.Cause(v.life); err != nil {
		return nil, err
	}
	s := v.session.Load()
	if s == nil && begin {
		var err error
		// A temporary root is small, and without it a full store could not be emptied.
		g := &gateway{Gateway: v.host.Gateway, host: v.host, urgency: synchron.Essential}
		if s, err = upload.Begin(v.life, g, v.claim.LeaseName(), nil, v.host.Budget); err != nil {
			return nil, v.check(err)
		}
		v.session.Store(s)
		v.tasks.Go(func() { v.watch(s) })
	}
	v.users.Add(1)
	v.uses.Add(1)
	return s, nil
}

// watch ends a session when it is idle, and the volume when the session fails.
func (v *Volume) watch(s *upload.Session) {
	defer s.Close()
	for {
		uses := v.uses.Load()
		select {
		case <-s.Context().Done():
			v.fail(context.Cause(s.Context()))
			return
		case <-time.After(leaseIdle):
		}
		if v.check(v.host.Ledger.Read(v.claim.Check)) == nil && v.turn.TryAcquire(1) {
			idle := v.users.Load() == 0 && v.uses.Load() == uses
			if idle {
				v.session.Store(nil)
			}
			if v.turn.Release(1); idle {
				return
			}
		}
	}
}

// Scope returns a scope for new data.
func (v *Volume) Scope(ctx context.Context) (overlay.Scope, error) {
	return v.newScope(ctx, synchron.Ordinary)
}

// EssentialScope returns one that may use the disks' reserve, for the few blocks by which something is removed.
func (v *Volume) EssentialScope(ctx context.Context) (overlay.Scope, error) {
	return v.newScope(ctx, synchron.Essential)
}

func (v *Volume) newScope(ctx context.Context, urgency synchron.Urgency) (overlay.Scope, error) {
	session, err := v.enter(ctx, true)
	if err != nil {
		return nil, err
	}
	g := &gateway{Gateway: v.host.Gateway, host: v.host, urgency: urgency}
	inner := session.NewScope(g)
	return &scope{Scope: inner, gateway: g, release: sync.OnceFunc(func() {
		inner.Release()
		v.users.Add(-1)
	})}, nil
}

// Publish makes edits durable, together. Every block of a new tree is in the
// anchor's present tree, or in a scope that has been flushed and is still open.
// Calls must not overlap. After an error the edits may yet take effect, until the next claim.
func (v *Volume) Publish(ctx context.Context, edits ...catalog.Edit) error {
	session, err := v.enter(ctx, false)
	if err != nil {
		return err
	}
	defer v.users.Add(-1)
	p := catalog.Publication{Claim: v.claim, Edits: edits}
	if session != nil {
		p.Lease = catalog.LeaseID(session.Lease())
	}
	// It is not proposed again after a failure: the first attempt could land after a later publication.
	began := time.Now()
	if _, err := catalog.Publish.Propose(v.life, v.host.Ledger, p); err != nil {
		return v.check(err)
	}
	v.confirmed.Store(&began)
	return v.check(v.host.WriteRoots(v.life))
}

// Anchor returns an anchor as this node has it.
func (v *Volume) Anchor(id catalog.AnchorID) (a catalog.Anchor, _ error) {
	err := v.host.Ledger.Read(func(view *ledger.View) error {
		var found bool
		if a, found = catalog.FindAnchor(view, id.Kind, id.Name); !found {
			return errcode.NotFound.Errorf("there is no %s named %q", id.Kind, id.Name)
		}
		return nil
	})
	return a, err
}

// tolerateFull lets a full store be read.
func tolerateFull(err error) error {
	if errors.Is(err, errcode.NoSpace) {
		return nil
	}
	return err
}
