package node

import (
	"context"

	"github.com/planaria-backup/planaria/internal/api"
	"github.com/planaria-backup/planaria/internal/errcode"
)

// InTouch reports whether a served node knows of a leader, and counts as up. One that
// is cut off stops knowing within seconds; one that cannot reach some peer is declared down.
func (n *Node) InTouch() bool { return n.server.cluster.Leader() != 0 && !n.heldDown() }

func (n *Node) heldDown() bool {
	return n.server != nil && n.ledger.Map().Members[n.router.Self()].Down
}

// Collect implements api.Service. A run here would supersede that of a node which can reach the others.
func (n *Node) Collect(ctx context.Context, o api.CollectOptions) (api.CollectReport, error) {
	if n.heldDown() {
		return api.CollectReport{}, errcode.Unavailable.Errorf("the cluster holds this node to be down: run gc through another")
	}
	return n.Keeper.Collect(ctx, o)
}
