package rigged

import (
	"bytes"
	"context"
	"errors"
	"io"
	"sync"
	"testing"
	"time"

	"github.com/planaria-backup/planaria/fpn"
	"github.com/planaria-backup/planaria/internal/catalog"
	"github.com/planaria-backup/planaria/internal/errcode"
	"github.com/planaria-backup/planaria/internal/node"
	"github.com/planaria-backup/planaria/internal/rpc"
	"github.com/planaria-backup/planaria/internal/share"
	"github.com/planaria-backup/planaria/internal/share/fsop"
	"github.com/planaria-backup/planaria/test/internal/rig"
)

// echo keeps the calls that nodes forward to a share's owner, to deliver them later.
type echo struct {
	mu                sync.Mutex
	keeping, withheld bool
	kept              []func() error
}

type echoRoute struct {
	*echo
	inner rpc.Transport
}

func (e *echo) install(_ int, o *node.ServeOptions) {
	o.Intercept = func(inner rpc.Transport) rpc.Transport { return echoRoute{e, inner} }
}

func (r echoRoute) RoundTrip(ctx context.Context, to fpn.NodeID, method string, request rpc.Frame, read func(io.Reader) error) error {
	r.mu.Lock()
	keep, withheld := r.keeping && method == "share.do", r.withheld
	if keep {
		again := rpc.Frame{bytes.Join(request, nil)}
		r.kept = append(r.kept, func() error {
			return r.inner.RoundTrip(context.Background(), to, method, again, func(answer io.Reader) error {
				_, err := io.Copy(io.Discard, answer)
				return err
			})
		})
	}
	if r.mu.Unlock(); keep && withheld {
		return errcode.Unavailable.Errorf("the call is held up")
	}
	return r.inner.RoundTrip(ctx, to, method, request, read)
}

// keep returns the way to deliver what is forwarded during some work. If that is withheld, its callers hear nothing.
func (e *echo) keep(t *testing.T, withheld bool, work func()) (deliver func()) {
	e.mu.Lock()
	e.keeping, e.withheld = true, withheld
	e.mu.Unlock()
	work()
	e.mu.Lock()
	defer e.mu.Unlock()
	kept := e.kept
	if e.keeping, e.kept = false, nil; len(kept) == 0 {
		t.Fatal("nothing was forwarded")
	}
	return func() {
		for _, call := range kept {
			must(t, call())
		}
	}
}

func (m mount) expectNamed(t *testing.T, name, content string) {
	t.Helper()
	found, err := m.call(fsop.Request{Op: fsop.Lookup, File: fsop.Root, Name: name})
	if err != nil {
		t.Errorf("%q has gone: %v", name, err)
		return
	}
	m.expect(t, found.ID, content)
}

func TestAChangeThatArrivesAfterItsNodeGaveUpIsNotMade(t *testing.T) {
	var e echo
	rig.Run(t, rig.Options{Nodes: 2, Layout: narrow, Serve: e.install}, func(t *testing.T, c *rig.Cluster) {
		mounts := newShare(t, c.Nodes...)
		owner, other := mounts[0], mounts[1]
		for name, change := range map[string]fsop.Request{
			"write":    {Op: fsop.Write, Data: []byte("old")},
			"truncate": {Op: fsop.SetAttr, Set: fsop.Set{Size: new(uint64(1))}},
			"remove":   {Op: fsop.Remove, File: fsop.Root, Name: "remove"},
			"rename":   {Op: fsop.Rename, File: fsop.Root, Name: "rename", ToDir: fsop.Root, ToName: "elsewhere"},
		} {
			file := owner.create(t, name, "---")
			if change.Tag = (fsop.Tag{1, byte(change.Op)}); change.Name == "" {
				change.File = file
			}
			other.expect(t, file, "---")
			deliver := e.keep(t, true, func() {
				if _, err := other.try(change); !errors.Is(err, errcode.Unavailable) {
					t.Fatalf("the %s ends with %v", name, err)
				}
			})
			other.do(t, fsop.Request{Op: fsop.Write, File: file, Data: []byte("new"), Stable: true})
			deliver()
			owner.expectNamed(t, name, "new")
		}
	})
}

func TestARepeatOfARefusedChangeIsNotMade(t *testing.T) {
	var e echo
	rig.Run(t, rig.Options{Nodes: 2, Layout: narrow, Serve: e.install}, func(t *testing.T, c *rig.Cluster) {
		mounts := newShare(t, c.Nodes...)
		owner, other := mounts[0], mounts[1]
		owner.do(t, fsop.Request{Op: fsop.Stat, File: fsop.Root})
		deliver := e.keep(t, false, func() {
			if _, err := other.call(fsop.Request{Op: fsop.Remove, Tag: fsop.Tag{1}, File: fsop.Root, Name: "file"}); !errors.Is(err, fsop.NoEntry) {
				t.Fatal(err)
			}
		})
		other.create(t, "file", "new")
		deliver()
		owner.expectNamed(t, "file", "new")
	})
}

func TestARepeatThatOutlastsItsReceiptIsNotMade(t *testing.T) {
	var e echo
	rig.Run(t, rig.Options{Nodes: 2, Layout: narrow, Serve: e.install}, func(t *testing.T, c *rig.Cluster) {
		mounts := newShare(t, c.Nodes...)
		owner, other := mounts[0], mounts[1]
		file := owner.create(t, "file", "---")
		deliver := e.keep(t, false, func() { other.do(t, fsop.Request{Op: fsop.Write, Tag: fsop.Tag{1}, File: file, Data: []byte("old")}) })
		for i := range 8200 {
			owner.do(t, fsop.Request{Op: fsop.Write, Tag: fsop.Tag{2, byte(i), byte(i >> 8)}, File: file, Data: []byte("new")})
		}
		owner.do(t, fsop.Request{Op: fsop.Commit, File: file})
		deliver()
		owner.expect(t, file, "new")
	})
}

// The first node that gets the write gets round to it only when the share has a new owner.
func TestAWriteThatWaitsThroughATakeoverUndoesNoLaterOne(t *testing.T) {
	rig.Run(t, rig.Options{Nodes: 3, Layout: narrow}, func(t *testing.T, c *rig.Cluster) {
		mounts := newShare(t, c.Nodes...)
		owner, left, moved := mounts[0], mounts[1], mounts[2]
		file := owner.create(t, "file", "---")
		write := fsop.Request{Op: fsop.Write, Tag: fsop.Tag{1}, Arrived: time.Now(), File: file, Data: []byte("old")}
		moved.do(t, write)
		moved.do(t, fsop.Request{Op: fsop.SetAttr, File: file, Set: fsop.Set{Size: new(uint64(0))}})
		must(t, moved.Do(func(ctx context.Context, served *node.Node) error {
			_, err := catalog.TakeOver.Propose(ctx, served.Ledger(), catalog.Claim{Kind: share.Kind, Name: "files", Node: served.Volumes().Router.Self()})
			return err
		}))
		moved.expect(t, file, "")
		if write.Late() {
			t.Fatal("the takeover has taken so long that the write is refused for its age")
		}
		if _, err := left.try(write); !errors.Is(err, errcode.Unavailable) {
			t.Errorf("the write ends with %v", err)
		}
		moved.expect(t, file, "")
	})
}
