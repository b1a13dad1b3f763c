package share

import (
	"bytes"
	"context"
	"errors"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sync/semaphore"

	"github.com/planaria-backup/planaria/internal/api"
	"github.com/planaria-backup/planaria/internal/catalog"
	"github.com/planaria-backup/planaria/internal/errcode"
	"github.com/planaria-backup/planaria/internal/ledger"
	"github.com/planaria-backup/planaria/internal/share/fsop"
	"github.com/planaria-backup/planaria/internal/share/internal/browse"
	"github.com/planaria-backup/planaria/internal/share/internal/btree"
	"github.com/planaria-backup/planaria/internal/share/snapshot"
	"github.com/planaria-backup/planaria/internal/upload"
	"github.com/planaria-backup/planaria/internal/volume"
)

const (
	nodeMemory = 48 << 20
	// trustTime is how long a node goes by its own copy of the catalog, and spaceTime by what it knows of the disks.
	trustTime = time.Second
	spaceTime = time.Second
	// streamIdle is how long a view keeps a version open after its last read.
	streamIdle = 5 * time.Second
)

// Space is the room in a store, for data that neither deduplicates nor compresses.
type Space struct{ Total, Free int64 }

// Config is the parts of a node that shares use.
type Config struct {
	Host      *volume.Host
	Snapshots *snapshot.Library
	Open      func(context.Context, api.Ref) (api.Stream, error)
	Space     func(context.Context) (Space, error)
}

// Service is one node's way to the shares. It is safe for concurrent use.
type Service struct {
	config  Config
	host    *volume.Host
	nodes   *btree.Store
	browser *browse.Browser
	front   atomic.Pointer[Front]
	clocks  *clocks

	life  context.Context
	stop  context.CancelCauseFunc
	tasks sync.WaitGroup
	// browsing starts the closing of idle versions.
	browsing sync.Once

	catalog, space periodic
	room           atomic.Pointer[Space]

	mu      sync.Mutex
	exports map[uint64]*Export
	seats   map[string]*seat
}

// New returns a Service, and registers its handlers. It must be closed.
func New(ctx context.Context, c Config) *Service {
	s := &Service{
		config: c, host: c.Host, nodes: btree.NewStore(c.Host, nodeMemory), browser: browse.New(c.Host.Ledger, c.Open, c.Host.Limits()),
		exports: map[uint64]*Export{}, seats: map[string]*seat{}, clocks: newClocks(),
	}
	s.life, s.stop = context.WithCancelCause(ctx)
	s.catalog.turn, s.space.turn = semaphore.NewWeighted(1), semaphore.NewWeighted(1)
	forward.Handle(c.Host.Router, s.serveForwarded)
	ping.Handle(c.Host.Router, servePing)
	return s
}

// Close drops the unstable writes, which clients then send again. No call of a front end may be under way.
func (s *Service) Close() error {
	s.mu.Lock()
	s.stop(errcode.Unavailable.Errorf("the node is stopping"))
	s.mu.Unlock()
	s.tasks.Wait()
	return nil
}

// spawn runs a task that ends with the service, unless that has ended.
func (s *Service) spawn(task func()) (started bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if started = s.life.Err() == nil; started {
		s.tasks.Go(task)
	}
	return started
}

// periodic is work whose result serves for some time.
type periodic struct {
	turn *semaphore.Weighted
	// began is when the last that succeeded did.
	began atomic.Pointer[time.Time]
}

// ensure does the work, unless it has been done with a start after a moment.
func (p *periodic) ensure(ctx context.Context, after time.Time, work func(context.Context) error) error {
	done := func() bool { began := p.began.Load(); return began != nil && began.After(after) }
	if done() {
		return nil
	} else if p.turn.Acquire(ctx, 1) != nil {
		return context.Cause(ctx)
	}
	defer p.turn.Release(1)
	if done() {
		return nil
	}
	began := time.Now()
	err := work(ctx)
	if err == nil {
		p.began.Store(&began)
	}
	return err
}

// Exports returns the shares in order of name, as they were at some time after the call.
func (s *Service) Exports(ctx context.Context) (all []*Export, _ error) {
	if err := s.catalog.ensure(ctx, time.Now(), s.host.Ledger.Barrier); err != nil {
		return nil, err
	}
	err := s.host.Ledger.Read(func(v *ledger.View) error {
		for a := range catalog.Anchors(v, Kind, "") {
			e, err := newExport(a, s.host.Keys)
			if err != nil {
				return err
			}
			all = append(all, e)
		}
		return nil
	})
	s.mu.Lock()
	defer s.mu.Unlock()
	clear(s.exports)
	for _, e := range all {
		s.exports[e.ID] = e
	}
	return all, err
}

// Export returns the share with an ID, as it was at most a second ago, or fsop.Gone.
func (s *Service) Export(ctx context.Context, id uint64) (*Export, error) {
	if err := s.catalog.ensure(ctx, time.Now().Add(-trustTime), s.host.Ledger.Barrier); err != nil {
		return nil, err
	}
	s.mu.Lock()
	e := s.exports[id]
	s.mu.Unlock()
	if e != nil {
		if a, err := s.anchor(e.Name); err == nil && bytes.Equal(a.Data, e.data) {
			return e, nil
		}
	}
	all, err := s.Exports(ctx)
	for _, e := range all {
		if e.ID == id {
			return e, nil
		}
	}
	if err == nil {
		err = fsop.Gone
	}
	return nil, err
}

func (s *Service) anchor(name string) (a catalog.Anchor, err error) {
	err = s.host.Ledger.Read(func(v *ledger.View) error {
		a, _ = catalog.FindAnchor(v, Kind, name)
		return nil
	})
	return a, err
}

// Space returns the store's, as it was at most a second ago.
func (s *Service) Space(ctx context.Context) (Space, error) {
	if err := s.space.ensure(ctx, time.Now().Add(-spaceTime), func(ctx context.Context) error {
		room, err := s.config.Space(ctx)
		if err == nil {
			s.room.Store(&room)
		}
		return err
	}); err != nil {
		return Space{}, err
	}
	return *s.room.Load(), nil
}

// Caller returns who a client's user is taken for.
func (e *Export) Caller(claimed fsop.Caller) fsop.Caller {
	if e.RootSquash {
		return claimed.Squashed()
	}
	return claimed
}

// Do runs an operation for a client that the share allows. The error is an
// fsop.Refusal, or has a code. After errcode.Unavailable a change may have been
// made or not, and the same request with the same tag will tell.
func (s *Service) Do(ctx context.Context, e *Export, r fsop.Request) (fsop.Reply, error) {
	r.Caller = e.Caller(r.Caller)
	switch {
	case r.Op.Changes() && e.ReadOnly:
		return fsop.Reply{}, fsop.ReadOnly
	case r.Op == fsop.Write && len(r.Data) > fsop.MaxTransfer:
		return fsop.Reply{}, fsop.Invalid
	case e.Backups:
		s.browsing.Do(func() { s.spawn(s.closeIdleVersions) })
		return s.browser.Do(ctx, e.Prefix, &r)
	}
	if r.Arrived.IsZero() {
		r.Arrived = time.Now()
	}
	c := &call{Name: e.Name, ID: e.ID, Request: r}
	reply, err := upload.Retry(ctx, s.host.Patience(), func() (fsop.Reply, error) {
		if r.Late() {
			return fsop.Reply{}, fsop.ErrLate
		}
		return s.route(ctx, e, c)
	})
	if errors.Is(err, errcode.NotFound) {
		err = fsop.Gone
	} else if errors.Is(err, fsop.ErrLate) {
		err = errcode.Unavailable.Errorf("the share %q: %w", e.Name, err)
	}
	return reply, err
}

func (s *Service) closeIdleVersions() {
	for {
		select {
		case <-time.After(streamIdle):
			s.browser.CloseIdle(streamIdle)
		case <-s.life.Done():
			s.browser.CloseIdle(0)
			return
		}
	}
}
