package rigged

import (
	"context"
	"errors"
	"io"
	"testing"
	"time"

	"github.com/planaria-backup/planaria/internal/api"
	"github.com/planaria-backup/planaria/internal/errcode"
	"github.com/planaria-backup/planaria/internal/node"
	"github.com/planaria-backup/planaria/test/internal/rig"
)

func TestMinorityAcknowledgesNothing(t *testing.T) {
	rig.Run(t, rig.Options{Nodes: 3}, func(t *testing.T, c *rig.Cluster) {
		old, deposed := store(t, c.Nodes[0], 1, 300<<10), c.Leader()
		begun := newBackup(2, 2<<20)
		outcome := begun.begin(deposed)
		time.Sleep(time.Second)
		c.Isolate(deposed)
		// A repeat needs no new block, so only the log stands between it and an acknowledgement.
		repeat := backup{"repeat", old.data}.begin(deposed)
		majority := store(t, c.Running(deposed)[0], 3, 300<<10)
		_, statusErr := deposed.Status()
		for _, err := range []error{statusErr, <-outcome, <-repeat} {
			if !errors.Is(err, errcode.Unavailable) {
				t.Errorf("the minority answered %v", err)
			}
		}
		c.Net.Heal()
		if s := c.AwaitHealthy(); s.Backups != 2 {
			t.Errorf("the history has %d backups", s.Backups)
		}
		restoreEverywhere(t, c, old, majority)
	})
}

func TestWritesGoOnThroughAOneWayPartition(t *testing.T) {
	// The nodes are the leader and then the others.
	for name, sever := range map[string]func(c *rig.Cluster, n []*rig.Node){
		"nobody hears the leader": func(c *rig.Cluster, n []*rig.Node) {
			for _, other := range n[1:] {
				c.Net.Cut(n[0].Name, other.Name)
			}
		},
		"a follower hears nobody": func(c *rig.Cluster, n []*rig.Node) {
			for _, other := range c.Running(n[1]) {
				c.Net.Cut(other.Name, n[1].Name)
			}
		},
		"the leader cannot call a follower": func(c *rig.Cluster, n []*rig.Node) { c.Net.Bar(n[0].Name, n[1].Name) },
		"a follower cannot call the leader": func(c *rig.Cluster, n []*rig.Node) { c.Net.Bar(n[1].Name, n[0].Name) },
		"a follower cannot call another":    func(c *rig.Cluster, n []*rig.Node) { c.Net.Bar(n[1].Name, n[2].Name) },
		"nobody can call the leader": func(c *rig.Cluster, n []*rig.Node) {
			for _, other := range n[1:] {
				c.Net.Bar(other.Name, n[0].Name)
			}
		},
		"a follower is paused": func(c *rig.Cluster, n []*rig.Node) { c.Net.Pause(n[1].Name) },
	} {
		t.Run(name, func(t *testing.T) {
			rig.Run(t, rig.Options{Nodes: 4}, func(t *testing.T, c *rig.Cluster) {
				leader := c.Leader()
				nodes := append([]*rig.Node{leader}, c.Running(leader)...)
				backups := []backup{store(t, nodes[3], 0, 1<<20)}
				sever(c, nodes)
				backups = append(backups, store(t, nodes[3], 1, 2<<20))
				time.Sleep(5 * time.Second)
				// The verdict holds: a node that flapped would stall these.
				for seed := range uint64(3) {
					time.Sleep(4 * time.Second)
					began := time.Now()
					if backups = append(backups, store(t, nodes[3], 2+seed, 1<<20)); time.Since(began) > time.Second {
						t.Errorf("a later backup took %v", time.Since(began))
					}
				}
				c.Net.Heal()
				c.Net.Resume(nodes[1].Name)
				c.AwaitHealthy()
				for _, b := range backups {
					must(t, b.get(nodes[1]))
				}
			})
		})
	}
}

func TestWitnessLetsTwoNodesSurviveOne(t *testing.T) {
	redundancy := 6
	rig.Run(t, rig.Options{Nodes: 2, Layout: node.Layout{Redundancy: &redundancy}}, func(t *testing.T, c *rig.Cluster) {
		old := store(t, c.Nodes[0], 1, 300<<10)
		if s := status(t, c.Nodes[0]); s.Tolerates.Nodes != 0 || len(s.Notes) == 0 {
			t.Errorf("two nodes tolerate %+v, with notes %q", s.Tolerates, s.Notes)
		}
		witness := c.Join(func(o *node.ServeOptions) { o.Witness = true })
		if s := c.AwaitHealthy(); s.Tolerates.Nodes != 1 || !witness.In(s).Voter {
			t.Errorf("with a witness: %+v", s)
		}
		c.Nodes[0].PowerOff(0)
		fresh := store(t, witness, 2, 300<<10)
		restoreEverywhere(t, c, old, fresh)
		if s := status(t, witness); s.Tolerates.Nodes != 0 || s.Health == api.Healthy || len(containers(witness)) > 0 {
			t.Errorf("the witness has %d containers, and says %+v", len(containers(witness)), s)
		}
	})
}

// An agent's read must end soon either way, so that the agent can turn to a node that invites it.
func TestNodeThatIsDeafToOnePeerSendsAgentsElsewhere(t *testing.T) {
	rig.Run(t, rig.Options{Nodes: 4}, func(t *testing.T, c *rig.Cluster) {
		leader := c.Leader()
		b, pair := store(t, leader, 1, 2<<20), c.Running(leader)[:2]
		reading, err := rig.Ask(leader, func(ctx context.Context, served *node.Node) (api.Reading, error) {
			return served.Lend(ctx, api.Ref{Name: b.name})
		})
		must(t, err)
		read := func(ctx context.Context, served *node.Node) error {
			loan, err := served.Loan(ctx, reading.Lease, func(string) bool { return true })
			if err != nil {
				return err
			}
			content, err := loan.Open(ctx)
			if err != nil {
				return err
			}
			return content.WriteRange(ctx, io.Discard, 0, reading.Backup.Size)
		}
		c.Net.Cut(pair[0].Name, pair[1].Name)
		time.Sleep(15 * time.Second)
		inviting := 0
		for _, n := range pair {
			must(t, n.Do(func(ctx context.Context, served *node.Node) error {
				began := time.Now()
				err := read(ctx, served)
				if time.Since(began) > 5*time.Second {
					t.Errorf("a read through %s took %v, and gave %v", n.Name, time.Since(began), err)
				}
				if served.InTouch() {
					inviting++
					return err
				}
				if _, err := served.Collect(ctx, api.CollectOptions{}); !errors.Is(err, errcode.Unavailable) {
					t.Errorf("gc on the node that is down gives %v", err)
				}
				return nil
			}))
		}
		if inviting != 1 {
			t.Errorf("%d of the two invite agents", inviting)
		}
	})
}
