package rigged

import (
	"errors"
	"fmt"
	"testing"
	"time"

	"github.com/planaria-backup/planaria/internal/errcode"
	"github.com/planaria-backup/planaria/internal/faultfs"
	"github.com/planaria-backup/planaria/test/internal/rig"
)

func allRun(t *testing.T, nodes ...*rig.Node) {
	t.Helper()
	for _, n := range nodes {
		if !n.Running() {
			t.Fatalf("%s does not run: %v", n.Name, n.Exit())
		}
	}
}

// The voter that has forgotten a commit and the one that never saw it are a majority, and the third is slow to stand.
func TestVoterFromAnImageUndoesNoCommit(t *testing.T) {
	for _, told := range []bool{true, false} {
		t.Run(fmt.Sprint("the third knows that it is committed: ", told), func(t *testing.T) {
			rig.Run(t, rig.Options{Nodes: 3}, func(t *testing.T, c *rig.Cluster) {
				forgetful := c.Leader()
				knowing, ignorant := c.Running(forgetful)[0], c.Running(forgetful)[1]
				image := forgetful.Image()
				c.Isolate(ignorant)
				asker := forgetful
				if told {
					asker = knowing
				}
				must(t, barrier(asker))
				committed := asker.Ledger().Applied()
				forgetful.Revert(image)
				c.Net.Reset(forgetful.Name, ignorant.Name)
				c.Net.Heal()
				c.Net.Bar(knowing.Name, forgetful.Name)
				c.Net.Bar(knowing.Name, ignorant.Name)
				must(t, forgetful.Start())
				time.Sleep(time.Minute)
				if ignorant.Ledger().Applied() >= committed {
					t.Error("a leader has been elected without the commit")
				}
				c.Net.Heal()
				must(t, store(t, ignorant, 1, 100<<10).get(forgetful))
				allRun(t, c.Nodes...)
			})
		})
	}
}

// With the third voter off, the one that has forgotten its vote gives another in the same term.
func TestSecondHistoryOfOneTermIsNoticed(t *testing.T) {
	rig.Run(t, rig.Options{Nodes: 3}, func(t *testing.T, c *rig.Cluster) {
		ignorant := c.Leader()
		forgetful, knowing := c.Running(ignorant)[0], c.Running(ignorant)[1]
		overrule(t, knowing, forgetful, ignorant, 3)
	})
}

func TestOnlyVoterFromAnImageOverrulesNobody(t *testing.T) {
	rig.Run(t, rig.Options{}, func(t *testing.T, c *rig.Cluster) {
		founder, second := c.Nodes[0], c.Add()
		// The second has a seat, but no vote until it has got as far as its disk.
		slow := second.FS.Inject(faultfs.Rule{Ops: faultfs.Stat, Under: rig.Dir + "/disk", Delay: 5 * time.Second, Match: func(faultfs.Call) bool { return second.Running() }})
		must(t, second.Rejoin(founder))
		time.Sleep(2 * time.Second)
		image := founder.Image()
		slow.Clear()
		third := c.Join()
		c.AwaitHealthy()
		founder.Revert(image)
		b := store(t, second, 1, 100<<10)

		// Each start takes it a term further, and past the others.
		c.Isolate(founder)
		for range 5 {
			founder.Kill()
			must(t, founder.Start())
			time.Sleep(3 * time.Second)
		}
		c.Net.Heal()
		time.Sleep(30 * time.Second)
		allRun(t, second, third)
		if must(t, b.get(third)); !errors.Is(founder.Exit(), errcode.Forbidden) {
			t.Errorf("the founder's exit is %v", founder.Exit())
		}
	})
}
