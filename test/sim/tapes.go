package sim

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"sync/atomic"
	"time"

	"github.com/planaria-backup/planaria/internal/api"
	"github.com/planaria-backup/planaria/internal/catalog"
	"github.com/planaria-backup/planaria/internal/errcode"
	"github.com/planaria-backup/planaria/internal/ledger"
	"github.com/planaria-backup/planaria/internal/node"
	"github.com/planaria-backup/planaria/internal/tape"
	"github.com/planaria-backup/planaria/test/internal/rig"
)

const (
	libraryName = "vault"
	barcode     = "PL000001"
	// mostObjects keeps the tape short, since it is read whole after each failure.
	mostObjects = 10
	mostRecord  = 20_000
)

var (
	tapeSlot  = api.Place{Kind: api.InSlot, Number: 1}
	tapeDrive = api.Place{Kind: api.InDrive}
)

// tapes is the workload of a tape library. Its one initiator logs in at any machine, and goes on
// from where it believes the tape to be until a command fails. Then it reads the whole tape.
type tapes struct {
	w     *world
	begun time.Time
	// promised is the tape from an acknowledged filemark until the next write.
	promised atomic.Pointer[promise]
	// void is set by a recovery after damage past the class, which may have brought back any earlier tape.
	void atomic.Bool

	// busy guards the rest.
	busy     atomic.Bool
	created  bool
	stations map[*node.Node]*station
	through  *machine
	session  *station

	// objects is all that has been written, with nil for a filemark. The tape has at least the first durable of them.
	objects [][]byte
	durable int
	// uncut, unless it is nil, is what the tape has instead if a write in its middle has had no effect.
	uncut [][]byte
	// at is the position, if it is known.
	at    int
	known bool
}

// station is the library in one process.
type station struct {
	*tape.Library
	ledger *ledger.Ledger
	// load is the one that the initiator has been told of.
	load uint64
}

func (s *station) cartridge() (a catalog.Anchor, _ error) {
	err := s.ledger.Read(func(v *ledger.View) error {
		a, _ = catalog.FindAnchor(v, "tape", libraryName+"/"+barcode)
		return nil
	})
	return a, err
}

func newTapes(w *world) *tapes {
	return &tapes{w: w, begun: time.Now(), stations: map[*node.Node]*station{}}
}

// open returns the library of a machine's process, which closes it as it ends.
func (ts *tapes) open(ctx context.Context, m *machine, n *node.Node) (*station, error) {
	if s := ts.stations[n]; s != nil {
		return s, nil
	}
	configs, err := n.Tapes().Configs(ctx)
	if err != nil {
		return nil, err
	} else if len(configs) == 0 {
		return nil, errors.New("the library has gone")
	}
	s := &station{Library: n.Tapes().Open(configs[0]), ledger: n.Ledger()}
	ts.stations[n] = s
	go func() {
		ended, end := context.WithCancel(context.Background())
		end()
		closeLibrary := func() { _ = s.Close(ended) } // nobody hears of a loss
		entered := false
		_ = m.Do(func(life context.Context, served *node.Node) error {
			if entered = served == n; entered {
				<-life.Done()
				closeLibrary()
			}
			return nil
		})
		if !entered {
			closeLibrary()
		}
	}()
	return s, nil
}

// command runs one, after a login if the initiator has no session there. After a failure the position is unknown.
func (ts *tapes) command(name string, run func(context.Context, *station) error) error {
	_, err := ask(ts.through, func(ctx context.Context, n *node.Node) (bool, error) {
		if !ts.created {
			if _, err := n.CreateLibrary(ctx, api.LibrarySpec{Name: libraryName, Tapes: new(1)}); err != nil {
				return false, err
			}
		}
		s, err := ts.open(ctx, ts.through, n)
		if err == nil && s != ts.session {
			ts.w.add("tape logins", 1)
			ts.session, err = s, s.TakeOver(ctx)
		}
		if err != nil {
			return false, err
		}
		return true, run(ctx, s)
	})
	if ts.w.logf("tape: %s at %d of %d: %v", name, ts.at, len(ts.objects), err); err != nil {
		ts.session, ts.known = nil, false
		return err
	}
	ts.created = true
	ts.w.add("tape commands", 1)
	return nil
}

// fail is for a tape that differs from the model.
func (ts *tapes) fail(format string, args ...any) {
	if !ts.void.Load() {
		ts.w.fail("bytes", format, args...)
	}
}

// use runs work on the tape, which must be where the initiator believes unless the drive says that it has changed.
func (ts *tapes) use(ctx context.Context, s *station, work func(*tape.Tape) error) error {
	return s.Drive(0).Use(ctx, func(t *tape.Tape) error {
		if t == nil {
			return errors.New("the drive is empty")
		}
		if at := t.Position().Object; ts.known && t.Load == s.load && at != int64(ts.at) {
			ts.fail("the tape is at %d and not at %d, and its initiator has not been told", at, ts.at)
		}
		s.load = t.Load
		return work(t)
	})
}

// write adds a record, or a filemark for nil. It pays no heed to a change of tape: the drive must refuse what would be misplaced.
func (ts *tapes) write(record []byte, buffer bool) error {
	if ts.promised.Store(nil); ts.at < len(ts.objects) {
		ts.uncut = ts.objects
	}
	ts.objects, ts.durable = append(ts.objects[:ts.at:ts.at], record), min(ts.durable, ts.at)
	var (
		at     int64
		anchor catalog.Anchor
	)
	err := ts.command(fmt.Sprint("write ", len(record)), func(ctx context.Context, s *station) error {
		return ts.use(ctx, s, func(t *tape.Tape) (err error) {
			if at = t.Position().Object; record != nil {
				_, err = t.Write(ctx, record, len(record), buffer)
			} else if _, err = t.WriteFilemarks(ctx, 1); err == nil {
				anchor, err = s.cartridge()
			}
			return err
		})
	})
	if err != nil {
		return err
	}
	if at != int64(ts.at) {
		ts.fail("what was meant for %d has been written at %d of the tape", ts.at, at)
	}
	if ts.at, ts.uncut = ts.at+1, nil; record == nil || !buffer {
		ts.durable = ts.at
	}
	if record == nil {
		ts.promise(anchor)
	}
	return nil
}

// locate moves to an object that is durable or buffered. Only the same load of the tape is sure to have the latter.
func (ts *tapes) locate(object int) error {
	kept := false
	err := ts.command(fmt.Sprint("locate ", object), func(ctx context.Context, s *station) error {
		told := s.load
		return ts.use(ctx, s, func(t *tape.Tape) error {
			kept = t.Load == told || ts.durable == len(ts.objects)
			_, err := t.Locate(ctx, int64(object))
			return err
		})
	})
	if ts.at, ts.known = object, err == nil && kept; ts.known {
		ts.durable = len(ts.objects)
	}
	return err
}

// reload takes the tape to its slot and back.
func (ts *tapes) reload() error {
	err := ts.command("reload", func(ctx context.Context, s *station) error {
		if err := s.Move(ctx, tapeDrive, tapeSlot); err != nil {
			return err
		}
		return s.Move(ctx, tapeSlot, tapeDrive)
	})
	ts.at, ts.known = 0, err == nil && ts.durable == len(ts.objects)
	return err
}

// readAll loads the tape if need be, holds all of it against the model, and leaves it at its end.
func (ts *tapes) readAll() error {
	var found [][]byte
	ts.known = false
	if err := ts.command("read all", func(ctx context.Context, s *station) error {
		if err := s.Move(ctx, tapeSlot, tapeDrive); err != nil && !errors.Is(err, tape.ErrPlaceEmpty) {
			return err
		}
		return ts.use(ctx, s, func(t *tape.Tape) error {
			_, err := t.Locate(ctx, 0)
			for found = nil; err == nil; {
				var (
					record []byte
					met    tape.Obstacle
				)
				if record, _, met, err = t.Read(ctx, nil, mostRecord); met == tape.EndOfData {
					break
				}
				found = append(found, record)
			}
			return err
		})
	}); err != nil {
		return err
	}
	same := func(want [][]byte) bool { return slices.EqualFunc(found, want, bytes.Equal) }
	if n := len(found); (n < ts.durable || n > len(ts.objects) || !same(ts.objects[:n])) && (ts.uncut == nil || !same(ts.uncut)) {
		ts.fail("the tape has %d objects that are not the first %d to %d of those written", n, ts.durable, len(ts.objects))
	}
	ts.objects, ts.uncut, ts.durable, ts.at, ts.known = found, nil, len(found), len(found), true
	return nil
}

func (ts *tapes) step(d dice) error {
	switch roll := d.IntN(10); {
	case !ts.known:
		return ts.readAll()
	case roll < 2 || ts.at >= mostObjects:
		return ts.locate(d.IntN(min(len(ts.objects), mostObjects-1) + 1))
	case roll < 3:
		return ts.reload()
	case roll < 7:
		return ts.write(rig.Data(d.Uint64(), 1+d.IntN(pick(d, 100, mostRecord))), d.chance(0.8))
	}
	return ts.write(nil, false)
}

func (ts *tapes) operate(d dice) {
	if ts.void.Load() || !ts.busy.CompareAndSwap(false, true) {
		return
	}
	defer ts.busy.Store(false)
	for range 3 + d.IntN(4) {
		if next := ts.w.choose(d, running); d.chance(0.25) || ts.session == nil {
			ts.through = next
		}
		if err := ts.step(d); err != nil && !errors.Is(err, tape.ErrAdrift) {
			return
		}
	}
}

// promise holds the store to the tape as it is, which ends with a filemark.
func (ts *tapes) promise(anchor catalog.Anchor) {
	files := [][]byte{nil}
	for _, record := range ts.objects[:len(ts.objects)-1] {
		if last := len(files) - 1; record != nil {
			files[last] = append(files[last], record...)
		} else {
			files = append(files, nil)
		}
	}
	p := &promise{name: "the tape", redundancy: ts.w.shape.redundancy, begun: ts.begun, acknowledged: time.Now()}
	p.isRoot = func(r catalog.Root) bool {
		return r.Anchor != nil && r.Anchor.Name == anchor.Name && r.Anchor.Tree == anchor.Tree
	}
	p.read = func(through *machine) error {
		for number, want := range files {
			var got bytes.Buffer
			_, err := ask(through, func(ctx context.Context, n *node.Node) (bool, error) {
				return true, n.ReadTape(ctx, api.TapeFile{Library: libraryName, Barcode: barcode, Number: int64(number)}, func(int64) io.Writer { return &got })
			})
			switch {
			case ts.promised.Load() != p:
				return nil
			case err != nil:
				return err
			case !bytes.Equal(got.Bytes(), want):
				ts.fail("file %d of the tape has %d bytes that are not the %d written", number, got.Len(), len(want))
			}
		}
		return nil
	}
	ts.promised.Store(p)
	ts.w.add("filemarks", 1)
	ts.w.announce()
}

func (ts *tapes) promises() []*promise {
	if p := ts.promised.Load(); p != nil && !ts.void.Load() {
		return []*promise{p}
	}
	return nil
}

func (ts *tapes) recovered() {
	if len(ts.w.wounds.excesses) > 0 {
		ts.void.Store(true)
	}
}

func (ts *tapes) conclude(through *machine) error {
	if !ts.created || ts.void.Load() {
		return nil
	}
	ts.through = through
	if err := ts.readAll(); !errors.Is(err, errcode.Damaged) || len(ts.w.wounds.excesses) == 0 {
		return err
	}
	return nil
}

func (ts *tapes) erase(through *machine) error {
	ts.promised.Store(nil)
	_, err := ask(through, func(ctx context.Context, n *node.Node) (bool, error) {
		return true, n.DeleteLibrary(ctx, libraryName, true)
	})
	if errors.Is(err, errcode.NotFound) {
		return nil
	}
	return err
}
