package sim

import (
	"bytes"
	"testing"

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
