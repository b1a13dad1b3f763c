package share

import (
	"context"
	"sync"
	"time"

	"github.com/planaria-backup/planaria/internal/share/fsop"
)

// maxAnswers bounds those that are remembered for a share.
const maxAnswers = 1 << 15

// answers is when this node has lately answered a share's changes, refusals too, under any of its claims.
// A client that has its answer goes on, so a copy of the request that had arrived by then could undo newer changes.
type answers struct {
	mu      sync.Mutex
	running map[fsop.Tag]chan struct{}
	// latest has the last of each tag in queue, which is in order of time.
	latest map[fsop.Tag]time.Time
	queue  []answered
	// horizon is the time up to which any request may have been answered.
	horizon time.Time
}

type answered struct {
	tag fsop.Tag
	at  time.Time
}

// enter waits until no request with the tag is running. The caller then runs, until it calls leave.
func (a *answers) enter(ctx context.Context, tag fsop.Tag) error {
	if tag == (fsop.Tag{}) {
		return nil
	}
	for {
		a.mu.Lock()
		if a.running == nil {
			a.running, a.latest = map[fsop.Tag]chan struct{}{}, map[fsop.Tag]time.Time{}
		}
		other := a.running[tag]
		if other == nil {
			a.running[tag] = make(chan struct{})
		}
		if a.mu.Unlock(); other == nil {
			return nil
		}
		select {
		case <-other:
		case <-ctx.Done():
			return context.Cause(ctx)
		}
	}
}

// leave is told whether the outcome is one that a client gets to hear.
func (a *answers) leave(tag fsop.Tag, final bool) {
	if tag == (fsop.Tag{}) {
		return
	}
	a.mu.Lock()
	defer a.mu.Unlock()
	close(a.running[tag])
	if delete(a.running, tag); !final {
		return
	}
	now := time.Now()
	a.latest[tag], a.queue = now, append(a.queue, answered{tag, now})
	for len(a.queue) > maxAnswers || now.Sub(a.queue[0].at) > fsop.ChangeTime {
		oldest := a.queue[0]
		if a.queue = a.queue[1:]; a.latest[oldest.tag].Equal(oldest.at) {
			delete(a.latest, oldest.tag)
		}
		if oldest.at.After(a.horizon) {
			a.horizon = oldest.at
		}
	}
}

// forget says that there may have been unknown answers until now.
func (a *answers) forget() {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.horizon = time.Now()
}

// overtaken reports whether another copy of a request may have been answered since it arrived.
func (a *answers) overtaken(r *fsop.Request) bool {
	a.mu.Lock()
	defer a.mu.Unlock()
	return r.Arrived.Before(a.horizon) || r.Arrived.Before(a.latest[r.Tag])
}
