package rigged

import (
	"bytes"
	"context"
	"io"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/planaria-backup/planaria/fpn"
	"github.com/planaria-backup/planaria/internal/faultfs"
	"github.com/planaria-backup/planaria/internal/node"
	"github.com/planaria-backup/planaria/internal/rpc"
	"github.com/planaria-backup/planaria/test/internal/rig"
)

// repeater calls answered after each call of one method, with the means to send it again.
type repeater struct {
	rpc.Transport
	method   string
	answered func(repeat func())
}

func (e repeater) RoundTrip(ctx context.Context, to fpn.NodeID, method string, request rpc.Frame, read func(io.Reader) error) error {
	err := e.Transport.RoundTrip(ctx, to, method, request, read)
	if method == e.method && err == nil {
		again := rpc.Frame{bytes.Join(request, nil)}
		e.answered(func() {
			_ = e.Transport.RoundTrip(context.Background(), to, method, again, func(io.Reader) error { return nil })
		})
	}
	return err
}

// The repeat begins before the switch, and reads on after the sources are gone.
func TestARepeatedRewriteLeavesItsTargetsAlone(t *testing.T) {
	var answered func(repeat func())
	options := rig.Options{Nodes: 2, Layout: narrow, Serve: func(_ int, o *node.ServeOptions) {
		o.Intercept = func(inner rpc.Transport) rpc.Transport {
			return repeater{inner, "supernode.rewrite", func(repeat func()) { answered(repeat) }}
		}
	}}
	answered = func(func()) {}
	rig.Run(t, options, func(t *testing.T, c *rig.Cluster) {
		n, other := c.Nodes[0], c.Nodes[1]
		whole := store(t, n, 1, 1<<20)
		half := backup{"half", whole.data[:1<<19]}
		must(t, half.put(n))
		must(t, whole.remove(n, true))
		var (
			first    sync.Once
			repeats  sync.WaitGroup
			replaced atomic.Pointer[faultfs.Fault]
		)
		answered = func(repeat func()) {
			first.Do(func() {
				written := containers(other)
				other.FS.Inject(faultfs.Rule{Ops: faultfs.Open, Suffix: ".scc", After: 1, Times: 1, Delay: 5 * time.Second})
				replaced.Store(other.FS.Inject(faultfs.Rule{Ops: faultfs.Rename, Match: func(c faultfs.Call) bool { return slices.Contains(written, c.Path) }}))
				repeats.Go(repeat)
				time.Sleep(time.Second)
			})
		}
		gc(t, n)
		repeats.Wait()
		if fault := replaced.Load(); fault == nil {
			t.Fatal("nothing was rewritten")
		} else if fault.Hits() > 0 {
			t.Fatalf("%d containers that count were replaced, and %d fragments are bad", fault.Hits(), badFragments(t, n))
		}
		wantClean(t, n)
		restoreEverywhere(t, c, half)
	})
}
