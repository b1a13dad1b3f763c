package sim

import (
	"bytes"
	"context"
	"testing"

	"github.com/planaria-backup/planaria/fpn"
	"github.com/planaria-backup/planaria/internal/ledger"
	"github.com/planaria-backup/planaria/internal/node"
	"github.com/planaria-backup/planaria/synchron"
	"github.com/planaria-backup/planaria/test/internal/rig"
)

// A replica without the latest synchrons would call a wound to them healed.
func TestChecksGoByNoReplicaThatAPowerLossHasSetBack(t *testing.T) {
	rig.Run(t, rig.Options{Nodes: 3}, func(t *testing.T, c *rig.Cluster) {
		w := &world{}
		if _, err := c.Nodes[0].Backup("name", bytes.NewReader([]byte("data"))); err != nil {
			t.Fatal(err)
		}
		before := c.Nodes[0].Ledger().Applied()
		for _, n := range c.Nodes {
			n.PowerOff(0)
			w.machines = append(w.machines, &machine{Node: n})
		}
		for _, m := range w.machines {
			if err := w.start(m); err != nil || m.Ledger().Applied() >= before {
				t.Fatalf("%s starts with %v, and is not set back", m.Name, err)
			}
		}
		if got := w.ledger().Applied(); got < before {
			t.Errorf("the checks go by command %d, and %d had been applied", got, before)
		}
	})
}

// Rot there would pass for healed at once, and count again after the switch.
func TestRotSparesTheTargetOfARewriteUnderWay(t *testing.T) {
	rig.Run(t, rig.Options{}, func(t *testing.T, c *rig.Cluster) {
		w := &world{machines: []*machine{{Node: c.Nodes[0]}}}
		if _, err := c.Nodes[0].Backup("name", bytes.NewReader([]byte("data"))); err != nil {
			t.Fatal(err)
		}
		source := w.ledger().Synchrons()[0]
		r, err := ask(w.machines[0], func(ctx context.Context, n *node.Node) (ledger.Rewrite, error) {
			return ledger.Prepare.Propose(ctx, n.Ledger(), ledger.Draft{Sources: []synchron.ID{source.ID}, Prefixes: []fpn.Prefix{source.Prefix}})
		})
		if err != nil {
			t.Fatal(err)
		}
		if w.unaccounted(&position{in: source.ID, offset: synchron.Start}) || !w.unaccounted(&position{in: r.Targets[0].ID, offset: synchron.Start}) {
			t.Error("the source is spared, or the target is not")
		}
	})
}
