package tape

import (
	"context"
	"errors"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sync/semaphore"

	"github.com/planaria-backup/planaria/internal/api"
	"github.com/planaria-backup/planaria/internal/catalog"
	"github.com/planaria-backup/planaria/internal/errcode"
	"github.com/planaria-backup/planaria/internal/ledger"
	"github.com/planaria-backup/planaria/internal/upload"
	"github.com/planaria-backup/planaria/internal/volume"
)

// tendInterval is how often idle drives are looked at.
const tendInterval = 2 * time.Second

// ErrFenced means that the library is at work on another node. It lasts until TakeOver.
var ErrFenced = errcode.Stale.Errorf("another node has taken the library over")

var errClosed = errcode.Unavailable.Errorf("the library is being shut down")

// Library is one at work on this node. It is safe for concurrent use.
type Library struct {
	host     *Host
	name, id string
	drives   [MaxDrives]Drive

	life   context.Context
	stop   context.CancelFunc
	tender sync.WaitGroup

	// claiming is held to replace current, and publishing for each publication.
	claiming, publishing *semaphore.Weighted
	current              atomic.Pointer[volume.Volume]
	// since is the first of the claims that have followed one another here, with no other between them.
	since atomic.Uint64
	// fenced needs claiming. It outlasts the other node's claim, which an operator may void.
	fenced bool
}

// Open returns a library that has not been taken over yet. It must be closed, and a node has one for each Config.ID.
func (h *Host) Open(c Config) *Library {
	l := &Library{host: h, name: c.Name, id: c.ID, claiming: semaphore.NewWeighted(1), publishing: semaphore.NewWeighted(1)}
	for i := range l.drives {
		l.drives[i] = Drive{library: l, place: api.Place{Kind: api.InDrive, Number: i}, turn: semaphore.NewWeighted(1)}
	}
	l.life, l.stop = context.WithCancel(context.Background())
	l.tender.Go(func() {
		for {
			select {
			case <-l.life.Done():
				return
			case <-time.After(tendInterval):
			}
			for i := range l.drives {
				l.drives[i].tend(l.life)
			}
		}
	})
	return l
}

// Drive returns one of MaxDrives. Those past the library's number of them are empty.
func (l *Library) Drive(number int) *Drive { return &l.drives[number] }

// Close makes what the drives have buffered durable, unless ctx ends first, and says if any of it is lost.
func (l *Library) Close(ctx context.Context) error {
	l.stop()
	abandon := func() {
		_ = l.claiming.Acquire(context.Background(), 1) // whoever has it has seen l.life end
		defer l.claiming.Release(1)
		if v := l.current.Load(); v != nil {
			v.Close()
		}
	}
	defer context.AfterFunc(ctx, abandon)()
	l.tender.Wait()
	var (
		closing sync.WaitGroup
		losses  [MaxDrives]error
	)
	for i := range l.drives {
		closing.Go(func() { losses[i] = l.drives[i].close(ctx) })
	}
	closing.Wait()
	abandon()
	return errors.Join(losses[:]...)
}

// TakeOver puts the library to work here, and fences the node that had it. If that is this one, it changes nothing.
func (l *Library) TakeOver(ctx context.Context) error {
	if err := l.host.volumes.Ledger.Barrier(ctx); err != nil {
		return err
	}
	_, err := l.volume(ctx, true)
	return err
}

// volume returns one whose claim stands. It replaces one that has failed, but takes the library from another node only if told to.
func (l *Library) volume(ctx context.Context, seize bool) (*volume.Volume, error) {
	if l.life.Err() != nil {
		return nil, errClosed
	}
	volumes, old := l.host.volumes, l.current.Load()
	if old != nil {
		// An election is no reason to fail a backup.
		_, err := upload.Retry(ctx, volumes.Patience(), func() (bool, error) {
			if err := old.Confirm(ctx); old.Context().Err() == nil {
				return false, err
			}
			return false, nil
		})
		if old.Context().Err() == nil {
			return old, err
		}
	}
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	defer context.AfterFunc(l.life, cancel)()
	if l.claiming.Acquire(ctx, 1) != nil {
		return nil, errClosed
	}
	defer l.claiming.Release(1)
	if now := l.current.Load(); now != old {
		return now, nil
	}
	if old != nil {
		old.Close()
	}
	if err := l.host.readFresh(ctx, func(v *ledger.View) error {
		if config, err := findConfig(v, l.name); err != nil || config.ID != l.id {
			return errcode.NotFound.Errorf("library %s has been deleted", l.name)
		}
		claim, claimed := catalog.FindClaim(v, libraryID(l.name))
		if l.fenced = !seize && (l.fenced || claimed && claim.Node != volumes.Router.Self()); l.fenced {
			return ErrFenced
		}
		return nil
	}); err != nil {
		return nil, err
	}
	claim := volumes.ClaimAgain
	if seize {
		claim = volumes.Claim
	}
	v, err := claim(ctx, libraryID(l.name))
	if l.fenced = !seize && errors.Is(err, errcode.Stale); l.fenced {
		return nil, ErrFenced
	}
	if err != nil {
		return nil, err
	}
	if old == nil || v.Former().Number != old.Number() {
		l.since.Store(v.Number())
	}
	l.current.Store(v)
	return v, nil
}

// Confirm fails unless the library is at work here.
func (l *Library) Confirm(ctx context.Context) error {
	_, err := l.volume(ctx, false)
	return err
}

// Inventory returns where the cartridges are, as far as this node has heard.
func (l *Library) Inventory() (in *Inventory, _ error) {
	err := l.host.volumes.Ledger.Read(func(v *ledger.View) (err error) {
		in, err = takeInventory(v, l.name)
		return err
	})
	return in, err
}

// Move carries a cartridge from one place to another, durably. One that leaves a drive takes all that was written to it.
func (l *Library) Move(ctx context.Context, from, to api.Place) error {
	in, err := l.Inventory()
	if err == nil {
		err = in.checkMove(from, to)
	}
	if err != nil || from == to {
		return err
	}
	var drives []int
	for _, p := range []api.Place{from, to} {
		if p.Kind == api.InDrive {
			drives = append(drives, p.Number)
		}
	}
	slices.Sort(drives)
	for _, number := range drives {
		d := &l.drives[number]
		if d.turn.Acquire(ctx, 1) != nil {
			return context.Cause(ctx)
		}
		defer d.turn.Release(1)
		if d.putAway(ctx); d.lost != nil && d.place == from {
			return d.takeLoss()
		}
	}
	v, err := l.volume(ctx, false)
	if err != nil {
		return err
	}
	_, err = move.Propose(ctx, l.host.volumes.Ledger, movement{Library: l.name, Claim: v.Number(), From: from, To: to})
	switch {
	case err == nil:
		for _, number := range drives {
			l.drives[number].exchanged(bookmark{claim: v.Number(), barcode: in.In(from).Barcode, fresh: true})
		}
		return l.host.volumes.WriteRoots(ctx)
	case errors.Is(err, errcode.Invalid): // an operator was quicker
		return ErrNoSuchPlace
	case errors.Is(err, errcode.NotFound):
		return ErrPlaceEmpty
	case errors.Is(err, errcode.Exists):
		return ErrPlaceFull
	default:
		v.Close() // the move may yet be made, until the next claim
		for _, number := range drives {
			l.drives[number].exchanged(bookmark{})
		}
	}
	return err
}
