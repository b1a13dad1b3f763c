package rigged

import (
	"bytes"
	"context"
	"errors"
	"io"
	"sync/atomic"
	"testing"

	"github.com/planaria-backup/planaria/fpn"
	"github.com/planaria-backup/planaria/internal/api"
	"github.com/planaria-backup/planaria/internal/errcode"
	"github.com/planaria-backup/planaria/internal/node"
	"github.com/planaria-backup/planaria/internal/rpc"
	"github.com/planaria-backup/planaria/internal/tape"
	"github.com/planaria-backup/planaria/test/internal/rig"
)

var (
	firstSlot  = api.Place{Kind: api.InSlot, Number: 1}
	firstDrive = api.Place{Kind: api.InDrive}
)

// station is the library as one node has it.
type station struct {
	*tape.Library
	t *testing.T
}

// withStations has the library at work at home, with its tape just loaded. Neither node leads.
func withStations(t *testing.T, serve func(int, *node.ServeOptions), test func(t *testing.T, home, away station)) {
	rig.Run(t, rig.Options{Nodes: 3, Layout: narrow, Serve: serve}, func(t *testing.T, c *rig.Cluster) {
		nodes := c.Running(c.Leader())
		must(t, nodes[0].Do(func(ctx context.Context, served *node.Node) error {
			_, err := served.CreateLibrary(ctx, api.LibrarySpec{Name: "vault", Tapes: new(1)})
			return err
		}))
		home, away := station{openLibrary(t, nodes[0]), t}, station{openLibrary(t, nodes[1]), t}
		defer func() { _, _ = home.Close(t.Context()), away.Close(t.Context()) }()
		must(t, home.TakeOver(t.Context()), home.Move(t.Context(), firstSlot, firstDrive))
		test(t, home, away)
	})
}

func (s station) use(work func(context.Context, *tape.Tape) error) error {
	return s.Drive(0).Use(s.t.Context(), func(loaded *tape.Tape) error { return work(s.t.Context(), loaded) })
}

func (s station) locate(object int64) error {
	return s.use(func(ctx context.Context, loaded *tape.Tape) error {
		_, err := loaded.Locate(ctx, object)
		return err
	})
}

func (s station) write(record string, buffer bool) error {
	return s.use(func(ctx context.Context, loaded *tape.Tape) error {
		_, err := loaded.Write(ctx, []byte(record), len(record), buffer)
		return err
	})
}

func (s station) load() (number uint64) {
	must(s.t, s.use(func(_ context.Context, loaded *tape.Tape) error {
		number = loaded.Load
		return nil
	}))
	return number
}

// expectAdrift takes the load that the initiator was last told of.
func (s station) expectAdrift(told uint64) {
	s.t.Helper()
	if s.load() == told {
		s.t.Error("the initiator is not told that the tape is elsewhere")
	}
	if err := s.write("misplaced", false); !errors.Is(err, tape.ErrAdrift) {
		s.t.Errorf("a write ends with %v", err)
	}
}

func TestATapeThatWasOnlyLoadedHereIsNotOverwrittenWhenItComesBack(t *testing.T) {
	withStations(t, nil, func(t *testing.T, home, away station) {
		must(t, away.TakeOver(t.Context()), away.locate(0), away.write("precious", false), home.TakeOver(t.Context()))
		home.expectAdrift(0)
	})
}

func TestADriveForgetsItsPositionWhileAnotherNodeHasTheLibrary(t *testing.T) {
	withStations(t, nil, func(t *testing.T, home, away station) {
		must(t, home.write("precious", false), home.locate(0))
		told := home.load()
		// None of this changes what is stored.
		must(t, away.TakeOver(t.Context()), away.locate(1), away.write("buffered", true), home.TakeOver(t.Context()))
		home.expectAdrift(told)
	})
}

// deafRoute carries out a move, and ends its caller's wait before the answer.
type deafRoute struct {
	rpc.Transport
	giveUp *atomic.Pointer[context.CancelFunc]
}

func (r deafRoute) RoundTrip(ctx context.Context, to fpn.NodeID, method string, request rpc.Frame, read func(io.Reader) error) error {
	err := r.Transport.RoundTrip(ctx, to, method, request, read)
	if giveUp := r.giveUp.Load(); giveUp != nil && bytes.Contains(bytes.Join(request, nil), []byte("move-tape")) {
		(*giveUp)()
		return errcode.Unavailable.Errorf("the answer was lost")
	}
	return err
}

func TestADriveForgetsItsPositionAfterMovesThatWentUnanswered(t *testing.T) {
	var giveUp atomic.Pointer[context.CancelFunc]
	withStations(t, func(_ int, o *node.ServeOptions) {
		o.Intercept = func(inner rpc.Transport) rpc.Transport { return deafRoute{inner, &giveUp} }
	}, func(t *testing.T, home, _ station) {
		must(t, home.write("one", false), home.write("two", false), home.locate(1))
		told := home.load()
		for _, way := range [][2]api.Place{{firstDrive, firstSlot}, {firstSlot, firstDrive}} {
			ctx, cancel := context.WithCancel(t.Context())
			giveUp.Store(&cancel)
			if home.Move(ctx, way[0], way[1]) == nil {
				t.Fatal("the move was answered")
			}
			giveUp.Store(nil)
			must(t, home.Confirm(t.Context()))
		}
		home.expectAdrift(told)
	})
}
