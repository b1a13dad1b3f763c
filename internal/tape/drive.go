package tape

import (
	"context"
	"errors"
	"fmt"
	"time"

	"golang.org/x/sync/semaphore"

	"github.com/planaria-backup/planaria/internal/api"
	"github.com/planaria-backup/planaria/internal/block"
	"github.com/planaria-backup/planaria/internal/volume"
)

// writeDelay is the least time for which a drive is idle before it makes its buffer durable unasked.
const writeDelay = 20 * time.Second

// LostError says that records whose writes had succeeded did not become durable. The tape ends before them.
type LostError struct {
	Barcode string
	Records int64
	Cause   error
}

func (e *LostError) Error() string {
	return fmt.Sprintf("the last %d records written to tape %s may be lost: %v", e.Records, e.Barcode, e.Cause)
}

// Drive is safe for concurrent use.
type Drive struct {
	library *Library
	place   api.Place

	// turn guards the rest.
	turn *semaphore.Weighted
	// tape is nil until it is needed. Then seen says where to take it up.
	tape *Tape
	seen bookmark
	// empty is the claim under which the drive is known to have no cartridge.
	empty *volume.Volume
	lost  *LostError
	used  time.Time
	loads uint64
}

// bookmark is what the initiator believes of a drive.
type bookmark struct {
	// claim is the one under which it did. It may have moved the tape through any other node that has had the library since.
	claim   uint64
	barcode string
	tree    block.Address
	object  int64
	// fresh stands for a cartridge that has just been loaded, whatever its tree.
	fresh, adrift bool
}

// Use runs one command's work, with nil if the drive is empty. A loss that
// has not been reported yet is returned instead, once, as a *LostError.
func (d *Drive) Use(ctx context.Context, work func(*Tape) error) error {
	if d.turn.Acquire(ctx, 1) != nil {
		return context.Cause(ctx)
	}
	defer d.turn.Release(1)
	if err := d.use(ctx, work); !errors.Is(err, errAgain) {
		return err
	}
	return d.use(ctx, work)
}

func (d *Drive) use(ctx context.Context, work func(*Tape) error) error {
	v, err := d.library.volume(ctx, false)
	if d.dropIfBroken(); d.lost != nil {
		return d.takeLoss()
	}
	if err == nil {
		err = d.mount(ctx, v)
	}
	if err != nil {
		return err
	}
	if d.tape != nil {
		d.seen.object = d.tape.at.Object
	}
	if err = work(d.tape); d.tape != nil && d.tape.broken == nil {
		d.seen.object = d.tape.at.Object
	}
	d.used = time.Now()
	if err != nil {
		if d.dropIfBroken(); d.lost != nil {
			return d.takeLoss()
		}
	}
	return err
}

func (d *Drive) takeLoss() error {
	lost := d.lost
	d.lost = nil
	return lost
}

func (d *Drive) mount(ctx context.Context, v *volume.Volume) error {
	if d.tape != nil || d.empty == v {
		return nil
	}
	in, err := d.library.Inventory()
	if err != nil {
		return err
	}
	c := in.In(d.place)
	if c == nil {
		d.seen, d.empty = bookmark{}, v
		return nil
	}
	t, err := openTape(ctx, d.library, v, *c)
	if err != nil {
		return err
	}
	switch same := d.seen.barcode == c.Barcode && d.seen.claim >= d.library.since.Load(); {
	case same && d.seen.fresh:
		d.loads++
	case same && d.seen.tree == c.tree:
		t.at, t.adrift = t.records.At(d.seen.object), d.seen.adrift
	default:
		d.loads++
		t.adrift = true // even a blank one: its first file may have been in a buffer
	}
	d.tape, d.seen, t.Load = t, bookmark{claim: v.Number(), barcode: c.Barcode, object: t.at.Object}, d.loads
	return nil
}

// dropIfBroken lets go of a tape that can no longer be written, and notes what is lost with it.
func (d *Drive) dropIfBroken() {
	t := d.tape
	if t == nil {
		return
	}
	if t.broken == nil {
		t.broken = context.Cause(t.volume.Context())
	}
	if t.broken == nil {
		return
	}
	if t.buffered.Records > 0 {
		d.lost = &LostError{Barcode: t.Barcode, Records: t.buffered.Records, Cause: t.broken}
	}
	d.seen.tree, d.seen.adrift, d.tape = t.tree, t.adrift || d.lost != nil, nil
	t.close()
}

// putAway makes all that was written durable, or notes its loss.
func (d *Drive) putAway(ctx context.Context) {
	if d.dropIfBroken(); d.tape != nil && d.tape.settle(ctx) != nil {
		d.dropIfBroken()
	}
}

// exchanged follows a move of a cartridge to or from the drive. Nothing is known after one that may have been made or not.
func (d *Drive) exchanged(known bookmark) {
	if d.tape != nil {
		d.tape.close()
	}
	d.tape, d.empty, d.seen = nil, nil, known
}

func (d *Drive) tend(ctx context.Context) {
	if !d.turn.TryAcquire(1) {
		return
	}
	defer d.turn.Release(1)
	if d.dropIfBroken(); d.tape != nil && d.tape.file != nil && time.Since(d.used) > writeDelay+d.tape.file.Patience() {
		d.putAway(context.WithoutCancel(ctx))
	}
}

func (d *Drive) close(ctx context.Context) error {
	_ = d.turn.Acquire(context.Background(), 1) // whoever has it fails once the volume is closed
	defer d.turn.Release(1)
	if d.putAway(ctx); d.tape != nil {
		d.tape.close()
		d.tape = nil
	}
	if d.lost != nil {
		return d.takeLoss()
	}
	return nil
}
