package rigged

import (
	"slices"
	"testing"
	"time"

	"github.com/planaria-backup/planaria/internal/api"
	"github.com/planaria-backup/planaria/test/internal/rig"
)

// enthrone restarts the leaders that a node sees until it is one itself.
func enthrone(t *testing.T, c *rig.Cluster, n *rig.Node) {
	c.Await(n.Name+" to lead", func() error {
		s, err := n.Status()
		if err != nil || n.In(s).Leader {
			return err
		}
		running := c.Running()
		if i := slices.IndexFunc(running, func(other *rig.Node) bool { return other.In(s).Leader }); i >= 0 {
			must(t, running[i].Stop())
			time.Sleep(5 * time.Second)
			must(t, running[i].Start(), running[i].AwaitReady())
			time.Sleep(5 * time.Second)
		}
		return rig.ErrStopped
	})
}

func TestFounderFollowsANodeThatJoinedUnderAnotherLeader(t *testing.T) {
	rig.Run(t, rig.Options{Nodes: 3}, func(t *testing.T, c *rig.Cluster) {
		founder := c.Nodes[0]
		c.Isolate(founder)
		time.Sleep(5 * time.Second)
		c.Net.Heal()
		c.AwaitHealthy()
		c.Join()
		c.Join()
		c.AwaitHealthy()
		// The election that follows brings it together with the newcomers.
		must(t, c.Leader().Stop())
		for range 5 {
			c.Isolate(c.Running(founder)[0])
			time.Sleep(5 * time.Second)
			c.Net.Heal()
			must(t, barrier(founder))
		}
		allRun(t, founder)
	})
}

func TestNodeThatWasCutOffFollowsALeaderThatJoinedMeanwhile(t *testing.T) {
	rig.Run(t, rig.Options{Nodes: 3}, func(t *testing.T, c *rig.Cluster) {
		cutOff, newcomer := c.Nodes[2], c.Add()
		c.Isolate(cutOff)
		must(t, newcomer.Rejoin(c.Nodes[0]), newcomer.AwaitReady())
		time.Sleep(15 * time.Second)
		enthrone(t, c, newcomer)
		c.Net.Heal()
		time.Sleep(5 * time.Second)
		must(t, barrier(cutOff))
	})
}

func TestNodeStartsAfterAllThatItKnewHaveLeft(t *testing.T) {
	rig.Run(t, rig.Options{Nodes: 3}, func(t *testing.T, c *rig.Cluster) {
		away := c.Nodes[2]
		must(t, away.Stop())
		c.Join()
		c.Join()
		last := c.Join()
		for _, old := range c.Nodes[:2] {
			time.Sleep(15 * time.Second)
			_, err := last.Change(old.Address(), api.Remove, api.Terms{Force: true})
			must(t, err)
		}
		time.Sleep(15 * time.Second)
		c.Nodes[0].Kill()
		c.Nodes[1].Kill()
		must(t, away.Start(), away.AwaitReady())
	})
}

func TestNodeWithoutALogAndWithAnOldLedgerAsksThoseWhoCallIt(t *testing.T) {
	rig.Run(t, rig.Options{Nodes: 2}, func(t *testing.T, c *rig.Cluster) {
		founder, gone, image := c.Nodes[0], c.Nodes[1], c.Nodes[0].Image()
		c.Join()
		c.Join()
		c.AwaitHealthy()
		_, err := founder.Change(gone.Address(), api.Remove, api.Terms{Force: true})
		must(t, err)
		c.AwaitStatus("three nodes", func(s api.Status) bool { return len(s.Nodes) == 3 && s.Health == api.Healthy })
		gone.Kill()
		founder.Kill()
		copyFolder(t, founder.FS, image, rig.Dir+"/state")
		must(t, founder.FS.Wipe(rig.Dir+"/raft"), founder.Start())
		time.Sleep(15 * time.Second)
		must(t, barrier(founder))
	})
}
