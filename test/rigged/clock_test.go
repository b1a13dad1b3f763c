package rigged

import (
	"context"
	"io"
	"sync/atomic"
	"testing"
	"time"

	"github.com/planaria-backup/planaria/fpn"
	"github.com/planaria-backup/planaria/internal/node"
	"github.com/planaria-backup/planaria/internal/rpc"
	"github.com/planaria-backup/planaria/test/internal/rig"
)

// pingLoser loses the next few pings.
type pingLoser struct {
	rpc.Transport
	left *atomic.Int64
}

func (p pingLoser) RoundTrip(ctx context.Context, to fpn.NodeID, method string, request rpc.Frame, read func(io.Reader) error) error {
	if method == "cluster.ping" && p.left.Add(-1) >= 0 {
		return rig.ErrStopped
	}
	return p.Transport.RoundTrip(ctx, to, method, request, read)
}

// A command waits for the time, which the leader learns only by its next pings.
func TestLeaderThatLacksTheTimeGoesOnAskingForIt(t *testing.T) {
	var toLose atomic.Int64
	lossy := func(_ int, o *node.ServeOptions) {
		o.Intercept = func(inner rpc.Transport) rpc.Transport { return pingLoser{inner, &toLose} }
	}
	rig.Run(t, rig.Options{Nodes: 3, Serve: lossy}, func(t *testing.T, c *rig.Cluster) {
		for _, n := range c.Nodes {
			must(t, n.Stop())
		}
		toLose.Store(2)
		must(t, c.Nodes[0].Start(), c.Nodes[1].Start(), barrier(c.Nodes[0]))
		elected := time.Now()
		if must(t, c.Nodes[0].AwaitReady(), c.Nodes[1].AwaitReady()); time.Since(elected) > 5*time.Second {
			t.Errorf("the nodes were ready %v after the election", time.Since(elected))
		}
	})
}
