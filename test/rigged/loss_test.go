package rigged

import (
	"context"
	"errors"
	"slices"
	"testing"

	"github.com/planaria-backup/planaria/internal/api"
	"github.com/planaria-backup/planaria/internal/node"
	"github.com/planaria-backup/planaria/synchron"
	"github.com/planaria-backup/planaria/test/internal/rig"
)

func TestLossInTheTrashIsReported(t *testing.T) {
	rig.Run(t, rig.Options{}, func(t *testing.T, c *rig.Cluster) {
		n := c.Nodes[0]
		ref := api.Ref{Name: store(t, n, 1, 20<<10).name, Version: 1}
		rot(t, n, func(string) bool { return true })
		report, err := rig.Ask(n, func(ctx context.Context, served *node.Node) (api.VerifyReport, error) {
			if _, err := served.Delete(ctx, api.Deletion{Ref: ref}); err != nil {
				return api.VerifyReport{}, err
			}
			return served.Verify(ctx, api.VerifyOptions{})
		})
		must(t, err)
		if s := status(t, n); report.Clean || s.Health != api.DataLost || !slices.Contains(s.Damaged, ref) {
			t.Errorf("verify says %+v, and status %s of %v", report, s.Health, s.Damaged)
		}
	})
}

func TestLossOutlastsTheRewriteThatDropsItsRecord(t *testing.T) {
	rig.Run(t, rig.Options{}, func(t *testing.T, c *rig.Cluster) {
		n := c.Nodes[0]
		lost, spare := store(t, n, 1, 20<<10), store(t, n, 2, 20<<10)
		var before []string
		must(t, n.Do(func(ctx context.Context, served *node.Node) error {
			// The first run counts the references, so that the second needs no lost block.
			_, counted := served.Collect(ctx, api.CollectOptions{})
			before = containers(n)
			for _, file := range before {
				must(t, n.FS.FlipBit(file, 8*synchron.Start))
			}
			_, deleted := served.Delete(ctx, api.Deletion{Ref: api.Ref{Name: spare.name}, Now: true})
			_, collected := served.Collect(ctx, api.CollectOptions{Force: true})
			return errors.Join(counted, deleted, collected)
		}))
		if slices.Contains(containers(n), before[0]) || lost.get(n) == nil {
			t.Fatal("no rewrite has dropped a record")
		}
		if s := status(t, n); s.Health != api.DataLost {
			t.Errorf("the status is %s", s.Health)
		}
		must(t, n.Do(func(ctx context.Context, served *node.Node) error {
			_, deleted := served.Delete(ctx, api.Deletion{Ref: api.Ref{Name: lost.name}, Now: true})
			_, verified := served.Verify(ctx, api.VerifyOptions{})
			return errors.Join(deleted, verified)
		}))
		if s := status(t, n); s.Health != api.Healthy || n.Ledger().Map().Gap != 0 {
			t.Errorf("without the backup, the status is %s", s.Health)
		}
	})
}
