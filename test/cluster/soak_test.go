package cluster

import (
	"flag"
	"fmt"
	"math/rand/v2"
	"syscall"
	"testing"
	"time"

	"github.com/planaria-backup/planaria/test/internal/harness"
)

var (
	soakTime = flag.Duration("soak", 0, "how long the soak goes on after it has had each fault once")
	soakSeed = flag.Uint64("soak-seed", 1, "the seed of the soak's choices")
)

// soakFault strikes a node, and returns what undoes that.
type soakFault struct {
	name   string
	strike func(victim *harness.Node, others []*harness.Host) (mend func())
}

var soakFaults = []soakFault{
	{"kill -9", func(n *harness.Node, _ []*harness.Host) func() {
		n.Kill()
		return func() { n.Serve("") }
	}},
	{"a frozen process", func(n *harness.Node, _ []*harness.Host) func() {
		n.Process.Signal(syscall.SIGSTOP)
		return func() { n.Process.Signal(syscall.SIGCONT) }
	}},
	{"a partition", func(n *harness.Node, others []*harness.Host) func() {
		n.Host.Deafen(others...)
		for _, h := range others {
			h.Deafen(n.Host)
		}
		return func() {
			for _, h := range append(others, n.Host) {
				h.Hear()
			}
		}
	}},
	{"deafness to one peer", func(n *harness.Node, others []*harness.Host) func() {
		n.Host.Deafen(others[0])
		return n.Host.Hear
	}},
}

// Each round strikes a node in the middle of a backup and of a run of gc. Every
// backup must succeed, and all that are not deleted must restore while the fault lasts.
func TestSoak(t *testing.T) {
	t.Parallel()
	c, _ := harness.NewNetworkedCluster(t, "")
	c.Found(4, "")
	random := rand.New(rand.NewPCG(*soakSeed, 0))
	live := []string{store(c.Shell, "first", 4*mib).Name}
	for round, began := 0, time.Now(); round < len(soakFaults) || time.Since(began) < *soakTime; round++ {
		victim, fault := c.Nodes[random.IntN(len(c.Nodes))], soakFaults[round%len(soakFaults)]
		if random.IntN(3) == 0 {
			victim = c.Leader()
		}
		var others []*harness.Host
		for _, n := range c.Others(victim) {
			others = append(others, n.Host)
		}
		random.Shuffle(len(others), func(i, j int) { others[i], others[j] = others[j], others[i] })
		t.Logf("round %d: %s for %s", round, fault.name, victim.Dir)

		s := startStream(c.Shell, fmt.Sprint("round", round))
		if len(live) >= 2 {
			// The new backup begins with the bytes of one that gc is about to take.
			i := random.IntN(len(live))
			s.sent = c.Read("sent/" + live[i])
			s.sent = s.sent[:min(len(s.sent), 8*mib)]
			c.OK(fmt.Sprintf("planaria delete --now %s; rm sent/%[1]s", live[i]))
			live = append(live[:i], live[i+1:]...)
		}
		collection := c.Start("exec planaria gc")
		s.Feed(s.sent)
		s.send(random.IntN(12 * mib))
		mend := fault.strike(victim, others)
		s.send(1 + random.IntN(4*mib))
		s.finish()
		live = append(live, s.name)
		allRestore(c.Shell)

		mend()
		// A run may give up while its nodes fail, but must say so and not crash.
		if r := collection.Wait(); r.Code != 0 {
			r.Exits(1).Says("planaria: ")
		}
		c.AwaitHealthy(len(c.Nodes))
	}
	allRestore(c.Shell)
	c.OK("planaria gc; planaria verify")
	if got := list(c.Shell); len(got) != len(live) {
		t.Fatalf("the store lists %+v, not %s", got, live)
	}
	before := containerBytes(c.Nodes...)
	for _, name := range live {
		c.OK("planaria delete --now " + name)
	}
	c.Await("the space to return", func(harness.Status) bool {
		c.OK("planaria gc")
		return containerBytes(c.Nodes...) < before/100
	})
}
