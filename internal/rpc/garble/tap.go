package garble

import (
	"bytes"
	"context"
	"io"
	"slices"
	"sync"
	"time"

	"github.com/planaria-backup/planaria/fpn"
	"github.com/planaria-backup/planaria/internal/errcode"
	"github.com/planaria-backup/planaria/internal/rpc"
)

// patience bounds a garbled request, which may wait for an epoch that never comes.
const patience = 100 * time.Millisecond

func reader(f rpc.Frame) io.Reader { return bytes.NewReader(slices.Concat(f...)) }

// Cable is an rpc.Transport to routers in the same process. Unlike a server, it lets a handler's panic through.
type Cable map[fpn.NodeID]*rpc.Router

// RoundTrip implements rpc.Transport.
func (c Cable) RoundTrip(ctx context.Context, to fpn.NodeID, method string, request rpc.Frame, read func(io.Reader) error) error {
	if c[to] == nil {
		return errcode.Unavailable.Errorf("node %08x cannot be reached", uint32(to))
	}
	return c[to].Serve(ctx, method, reader(request), func(f rpc.Frame) error { return read(reader(f)) })
}

// Target is the message to garble: the next request of a method, or its answer.
type Target struct {
	Method string
	Answer bool
	Script []byte
}

// Tap is an rpc.Transport that garbles one message at a time.
type Tap struct {
	rpc.Transport

	mu     sync.Mutex
	target *Target
}

// Aim garbles a target whenever it comes, unless there is another by then.
func (t *Tap) Aim(target Target) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.target = &target
}

// During garbles a target if do comes to it, and reports whether it did.
func (t *Tap) During(target Target, do func()) (met bool) {
	t.Aim(target)
	do()
	return t.take(target.Method) == nil
}

func (t *Tap) take(method string) (target *Target) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.target != nil && t.target.Method == method {
		target, t.target = t.target, nil
	}
	return target
}

// RoundTrip implements rpc.Transport.
func (t *Tap) RoundTrip(ctx context.Context, to fpn.NodeID, method string, request rpc.Frame, read func(io.Reader) error) error {
	target := t.take(method)
	switch {
	case target == nil || len(target.Script) < editSize:
		return t.Transport.RoundTrip(ctx, to, method, request, read)
	case target.Answer:
		return t.Transport.RoundTrip(ctx, to, method, request, func(r io.Reader) error {
			answer, err := frame(r, target.Script)
			if err != nil {
				return err
			}
			return read(reader(answer))
		})
	}
	request, err := frame(reader(request), target.Script)
	if err != nil {
		return err
	}
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	return t.Transport.RoundTrip(ctx, to, method, request, read)
}
