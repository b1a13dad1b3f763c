package share

import (
	"bytes"
	"context"
	"errors"
	"time"

	"github.com/planaria-backup/planaria/fpn"
	"github.com/planaria-backup/planaria/internal/errcode"
	"github.com/planaria-backup/planaria/internal/rpc"
	"github.com/planaria-backup/planaria/internal/share/fsop"
)

const (
	forward rpc.Method[call, answer]         = "share.do"
	ping    rpc.Method[rpc.Empty, rpc.Empty] = "share.ping"

	// pingTime is how long an owner has to show that it lives, once a call to it has failed.
	pingTime = 3 * time.Second
)

// call and answer carry their Data as a chunk.
type call struct {
	rpc.Bulk
	Name string
	ID   uint64
	// Arrived stands for the request's, on the owner's clock, so that the time on the way counts. It is zero if the caller has not read that clock.
	Arrived moment
	Request fsop.Request
}

// answer has the owner's failures within it, so that an error of the call means silence.
type answer struct {
	rpc.Bulk
	Reply   fsop.Reply
	Refusal fsop.Refusal `cbor:",omitempty"`
	Failure errcode.Wire `cbor:",omitzero"`
	// Late stands for fsop.ErrLate.
	Late bool `cbor:",omitempty"`
	Now  moment
}

func (c *call) Check() error {
	r := &c.Request
	if r.Op < fsop.Stat || r.Op > fsop.RemoveDir {
		return errors.New("its operation is unknown")
	}
	if r.Op == fsop.Write && (len(c.Chunks) != 1 || len(c.Chunks[0]) > fsop.MaxTransfer) {
		return errors.New("a write has no data, or too much")
	}
	return nil
}

func (c *call) CheckAnswer(a *answer) error {
	if len(a.Chunks) > 1 || len(a.Chunks) == 1 && len(a.Chunks[0]) > c.Request.Count || len(a.Reply.Entries) > fsop.MaxEntries+fsop.FirstCookie {
		return errors.New("it has more than was asked for")
	}
	// Front ends rely on these.
	if op := c.Request.Op; (op == fsop.Stat || op == fsop.Lookup) && a.Reply.Attr == nil && a.Refusal == 0 && a.Failure.Code == "" && !a.Late {
		return errors.New("it has neither attributes nor a failure")
	}
	return nil
}

// route runs an operation on the owner. This node becomes that if there is none that answers.
func (s *Service) route(ctx context.Context, e *Export, c *call) (fsop.Reply, error) {
	if s.seat(e.Name).standing() == nil {
		// A claim fences the owner, so it is not made on old news.
		err := s.catalog.ensure(ctx, time.Now().Add(-trustTime), s.host.Ledger.Barrier)
		var owner fpn.NodeID
		if err == nil {
			owner, err = s.host.Owner(anchorID(e.Name))
		}
		if err != nil {
			return fsop.Reply{}, err
		}
		if owner != 0 && owner != s.host.Router.Self() {
			if reply, alive, err := s.ask(ctx, owner, c); alive {
				return reply, err
			}
			if now, err := s.host.Owner(anchorID(e.Name)); err != nil || now != owner && now != 0 {
				return fsop.Reply{}, errcode.Unavailable.Errorf("the share %q is changing hands", e.Name)
			}
		}
	}
	return s.local(ctx, c)
}

func (s *Service) ask(ctx context.Context, owner fpn.NodeID, own *call) (_ fsop.Reply, alive bool, err error) {
	r := &own.Request
	c := &call{Name: own.Name, ID: own.ID, Arrived: s.clocks.on(owner, r.Arrived), Request: *r}
	if r.Op == fsop.Write {
		c.Chunks = [][]byte{r.Data}
	}
	a, err := forward.Call(ctx, s.host.Router, owner, c)
	if errors.Is(err, errcode.Unavailable) {
		brief, cancel := context.WithTimeout(ctx, pingTime)
		defer cancel()
		_, silent := ping.Call(brief, s.host.Router, owner, &rpc.Empty{})
		return fsop.Reply{}, silent == nil || ctx.Err() != nil, err
	} else if err != nil {
		return fsop.Reply{}, true, err
	}
	defer a.Release()
	if s.clocks.note(owner, a.Now); a.Late {
		return fsop.Reply{}, true, fsop.ErrLate
	} else if a.Refusal != 0 {
		return fsop.Reply{}, true, a.Refusal
	}
	if len(a.Chunks) == 1 {
		buffer := r.Buffer()
		a.Reply.Data = buffer[:copy(buffer, a.Chunks[0])]
	}
	return a.Reply, true, a.Failure.Err()
}

func servePing(context.Context, *rpc.Empty) (*rpc.Empty, error) { return &rpc.Empty{}, nil }

// serveForwarded never takes a share from another node: the caller's news may be old.
func (s *Service) serveForwarded(ctx context.Context, c *call) (*answer, error) {
	a := &answer{}
	var err error
	if c.Request.Op.Changes() {
		c.Request.Arrived, err = s.clocks.own(c.Arrived)
	}
	if err == nil && !s.owns(c.Name) {
		err = s.confirmOwner(ctx, c.Name)
	}
	if err == nil {
		if len(c.Chunks) == 1 {
			c.Request.Data = bytes.Clone(c.Chunks[0])
		}
		a.Reply, err = s.local(ctx, c)
	}
	if len(a.Reply.Data) > 0 {
		a.Chunks = [][]byte{a.Reply.Data}
	}
	if err != nil && ctx.Err() != nil {
		err = errcode.Unavailable.Errorf("the share's owner is stopping")
	}
	if a.Late = errors.Is(err, fsop.ErrLate); !a.Late && !errors.As(err, &a.Refusal) {
		a.Failure = errcode.ToWire(err)
	}
	a.Now = s.clocks.now()
	return a, nil
}

// owns makes no seat, since a name from another node may be of no share.
func (s *Service) owns(name string) bool {
	s.mu.Lock()
	t := s.seats[name]
	s.mu.Unlock()
	return t != nil && t.standing() != nil
}

func (s *Service) confirmOwner(ctx context.Context, name string) error {
	if err := s.catalog.ensure(ctx, time.Now(), s.host.Ledger.Barrier); err != nil {
		return err
	}
	owner, err := s.host.Owner(anchorID(name))
	if err == nil && owner != s.host.Router.Self() {
		err = errcode.Unavailable.Errorf("the share %q has changed hands", name)
	}
	return err
}
