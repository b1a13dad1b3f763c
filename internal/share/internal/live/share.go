package live

import (
	"context"
	"errors"
	"sync"
	"sync/atomic"

	"golang.org/x/sync/semaphore"

	"github.com/planaria-backup/planaria/internal/catalog"
	"github.com/planaria-backup/planaria/internal/errcode"
	"github.com/planaria-backup/planaria/internal/share/fsop"
	"github.com/planaria-backup/planaria/internal/share/internal/btree"
	"github.com/planaria-backup/planaria/internal/share/internal/fstree"
	"github.com/planaria-backup/planaria/internal/volume"
)

// Config is what outlasts a claim.
type Config struct {
	Host     *volume.Host
	Nodes    *btree.Store
	Anchor   catalog.AnchorID
	Shortage *Shortage
}

// Share is one claim on a share. It is safe for concurrent use. After any failure it is of no further use.
type Share struct {
	Config
	volume *volume.Volume
	life   context.Context
	tasks  sync.WaitGroup
	clock  atomic.Int64

	published atomic.Pointer[fstree.FS]
	// turn guards the working tree and the batches: next is open for changes, and last has the latest.
	turn       *semaphore.Weighted
	working    fstree.FS
	next, last *batch
	wake       chan struct{}

	files   files
	repeats *repeats
}

// batch is changes that are published together.
type batch struct {
	published chan struct{}
	// frees says that one of them makes room, so that the disks' reserve may be used.
	frees bool
}

// Claim takes a share over. The caller must close it.
func Claim(ctx context.Context, c Config) (*Share, error) {
	ready := c.Shortage.spanClaim()
	v, err := c.Host.Claim(ctx, c.Anchor)
	if err != nil {
		return nil, err
	}
	s := &Share{Config: c, volume: v, life: v.Context(), turn: semaphore.NewWeighted(1), wake: make(chan struct{}, 1), repeats: newRepeats()}
	s.files.open = map[fsop.ID]*file{}
	if err := s.load(ctx); err != nil {
		v.Close()
		return nil, err
	}
	ready()
	s.published.Store(new(s.working))
	s.tasks.Go(s.commitBatches)
	s.tasks.Go(s.tendFiles)
	return s, nil
}

func (s *Share) load(ctx context.Context) error {
	a, err := s.volume.Anchor(s.Anchor)
	if err != nil {
		return err
	}
	if a.Tree.IsZero() {
		if s.working, err = fstree.New(ctx, s.Nodes, s.now()); err == nil {
			err = s.publish(&s.working, true)
		}
		s.working.Settle()
		return err
	}
	if s.working, err = fstree.Open(ctx, s.Nodes, a.Tree); err == nil {
		// Damage among the receipts must not keep anyone from the files.
		if err = s.working.Receipts(ctx, s.repeats.noteChange); errors.Is(err, errcode.Damaged) {
			err = nil
		}
	}
	return err
}

// Err returns why the share is of no further use, or nil.
func (s *Share) Err() error { return context.Cause(s.life) }

// Number returns that of the claim.
func (s *Share) Number() uint64 { return s.volume.Number() }

// Former returns the claim that it has replaced, if any.
func (s *Share) Former() catalog.Claim { return s.volume.Former() }

// Done is closed once Err is not nil.
func (s *Share) Done() <-chan struct{} { return s.life.Done() }

// Close drops what is not published, and waits for the share's own work to stop.
func (s *Share) Close() {
	s.volume.Close()
	s.tasks.Wait()
}

// now never gives the same time twice, so that clients see every change.
func (s *Share) now() fsop.Time {
	for {
		last := s.clock.Load()
		if now := max(s.Host.Ledger.Now().UnixNano(), last+1); s.clock.CompareAndSwap(last, now) {
			return fsop.Time(now)
		}
	}
}

// look runs a read of the published tree. Nothing keeps the blocks of one that has been replaced, hence the retry.
func look[T any](s *Share, read func(*fstree.FS) (T, error)) (T, error) {
	const attempts = 8
	for attempt := 1; ; attempt++ {
		fs := s.published.Load()
		result, err := read(fs)
		if !errors.Is(err, errcode.Damaged) || fs == s.published.Load() || attempt == attempts {
			return result, err
		}
	}
}

// change edits the working tree, wholly or not at all. The batch, which may be
// nil, must be awaited before even a refusal is passed on: that may rest on an earlier change.
func (s *Share) change(frees bool, edit func(*fstree.FS) error) (*batch, error) {
	if s.turn.Acquire(s.life, 1) != nil {
		return nil, s.Err()
	}
	defer s.turn.Release(1)
	fs := s.working
	if err := edit(&fs); err != nil || fs.Same(&s.working) {
		return s.last, err
	}
	if s.working = fs; s.next == nil {
		s.next = &batch{published: make(chan struct{})}
		s.wake <- struct{}{}
	}
	s.next.frees = s.next.frees || frees
	s.last = s.next
	return s.last, nil
}

// await returns the outcome of a change once its batch is durable.
func (s *Share) await(b *batch, outcome error) error {
	if b == nil {
		return outcome
	}
	select {
	case <-b.published:
		return outcome
	case <-s.life.Done():
		return s.Err()
	}
}

func (s *Share) commitBatches() {
	for {
		select {
		case <-s.wake:
		case <-s.life.Done():
			return
		}
		if s.turn.Acquire(s.life, 1) != nil {
			return
		}
		fs, b := s.working, s.next
		s.next = nil
		s.turn.Release(1)
		if err := s.publish(&fs, b.frees); err != nil {
			s.volume.Fail(err)
			return
		}
		fs.Settle()
		s.published.Store(&fs)
		close(b.published)
		if s.turn.Acquire(s.life, 1) != nil {
			return
		}
		s.working.Settle()
		s.turn.Release(1)
	}
}

func (s *Share) publish(fs *fstree.FS, frees bool) error {
	open := s.volume.Scope
	if frees {
		open = s.volume.EssentialScope
	}
	scope, err := open(s.life)
	if err != nil {
		return err
	}
	defer scope.Close()
	blocks := fs.Encode(scope.Address)
	if err := scope.Store(s.life, blocks); err != nil {
		return err
	}
	if err := scope.Flush(); err != nil {
		return err
	}
	return s.volume.Publish(s.life, catalog.Edit{AnchorID: s.Anchor, Tree: &blocks[len(blocks)-1].Address, Frees: frees})
}
