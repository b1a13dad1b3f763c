package sim

import (
	"context"
	"errors"
	"sync"
	"time"

	"github.com/planaria-backup/planaria/internal/api"
	"github.com/planaria-backup/planaria/internal/node"
	"github.com/planaria-backup/planaria/test/internal/rig"
)

// forgetful does something that costs a machine its Raft state, with clients at work.
// Raft covers that only while the others are sound, so nothing else goes wrong until it is back.
func (w *world) forgetful(d dice, fit func(*machine) bool, lone bool, strike func(*machine) bool) bool {
	if len(w.where(func(m *machine) bool { return !staying(m) })) > 0 {
		return false
	}
	w.calm()
	voters := func() (count int) {
		s, _ := status(w.choose(d, running))
		for _, n := range s.Nodes {
			if n.Voter && n.State == api.StateUp {
				count++
			}
		}
		return count
	}
	m := w.choose(d, fit)
	if m == nil || voters() < 3 && (!lone || len(w.where(every)) > 1) {
		return false
	}
	if w.busy(d); len(w.where(running)) < len(w.where(every)) || !strike(m) {
		return false
	}
	w.outage(m, d)
	w.launch(d.fork(), 2, time.Second)
	if w.pass(d.upTo(3 * time.Second)); d.chance(0.5) {
		w.probe(d)
	}
	w.calm()
	w.pass(time.Second) // it may have a new seat to take
	return true
}

// rotLedger harms what a node of a cluster fetches from the others, and a lone one recovers from its disks.
func rotLedger(w *world, d dice) bool {
	return w.forgetful(d, every, len(w.wounds.excesses) == 0, func(m *machine) bool {
		m.PowerOff(keep(d))
		m.rotten = len(w.where(every)) == 1
		w.rotFolder(m, d, pick(d, "state", "state", "raft"))
		return true
	})
}

func wipeNode(w *world, d dice) bool {
	return w.forgetful(d, every, false, func(m *machine) bool {
		c := w.census()
		if !w.wound(c, harm{disks: disksOf(c, m)}) {
			return false
		}
		w.logf("wiping %s", m.Name)
		m.Wipe()
		m.blank, m.image = true, nil
		return true
	})
}

// keepImages copies the machines of a cluster that can afford to have one put back.
func (w *world) keepImages() {
	if all := w.where(every); len(all) >= 3 {
		for _, m := range all[:3] {
			m.image = m.Image()
		}
	}
}

func imaged(m *machine) bool { return m.image != nil }

func oldImage(w *world, d dice) bool {
	return w.forgetful(d, imaged, false, func(m *machine) bool {
		c := w.census()
		if !w.wound(c, harm{disks: disksOf(c, m)}) {
			return false
		}
		w.logf("putting %s back to its image", m.Name)
		m.Revert(m.image)
		return true
	})
}

// oldLedger puts back a node's ledger and log, just after the last commits have passed
// some others by. Those that have them can answer, but for a while cannot stand for election.
func oldLedger(w *world, d dice) bool {
	return w.forgetful(d, imaged, false, func(m *machine) bool {
		others := w.where(func(other *machine) bool { return other != m })
		d.Shuffle(len(others), func(i, j int) { others[i], others[j] = others[j], others[i] })
		ignorant, knowing := others[:len(others)/2], others[len(others)/2:]
		w.wounds.troubled.Store(true)
		w.cluster.Net.Partition(hosts(ignorant), append(hosts(knowing), m.Name))
		w.launch(d.fork(), 6, time.Second)
		time.Sleep(time.Second + d.upTo(15*time.Second))
		w.logf("putting the ledger of %s back, which %v have not followed", m.Name, hosts(ignorant))
		m.PowerOff(0)
		for _, dir := range []string{rig.Dir + "/state", rig.Dir + "/raft"} {
			if err := mount(disk{machine: m, dir: dir}, contents(m.image, dir)); err != nil {
				w.t.Fatal(err)
			}
		}
		w.cluster.Net.Heal()
		for _, one := range knowing {
			for _, to := range append(hosts(ignorant), m.Name) {
				w.cluster.Net.Bar(one.Name, to)
			}
		}
		w.after(5*time.Second, w.cluster.Net.Heal)
		w.pass(5 * time.Second)
		return true
	})
}

func hosts(machines []*machine) (names []string) {
	for _, m := range machines {
		names = append(names, m.Name)
	}
	return names
}

// longAbsence keeps a node off for more commands than the log keeps, so that it needs a snapshot.
func longAbsence(w *world, d dice) bool {
	w.calm()
	m := w.choose(d, running)
	m.PowerOff(keep(d))
	w.wounds.troubled.Store(true)
	m.off++
	defer func() { m.off-- }()
	through, failures := w.choose(d, running), make([]error, 64)
	var senders sync.WaitGroup
	for i := range failures {
		senders.Go(func() {
			for sent := 0; sent < 66 && failures[i] == nil; sent++ {
				_, failures[i] = ask(through, func(ctx context.Context, n *node.Node) (bool, error) { return true, n.Ledger().Barrier(ctx) })
			}
		})
	}
	senders.Wait()
	w.launch(d.fork(), 3, 10*time.Second)
	w.pass(21 * time.Second)
	w.upset(d, "raft.")
	return errors.Join(failures...) == nil
}
