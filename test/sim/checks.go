package sim

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/planaria-backup/planaria/fpn"
	"github.com/planaria-backup/planaria/internal/api"
	"github.com/planaria-backup/planaria/internal/block"
	"github.com/planaria-backup/planaria/internal/catalog"
	"github.com/planaria-backup/planaria/internal/errcode"
	"github.com/planaria-backup/planaria/internal/ledger"
	"github.com/planaria-backup/planaria/internal/node"
	"github.com/planaria-backup/planaria/synchron"
)

func status(m *machine) (api.Status, error) {
	return ask(m, func(ctx context.Context, n *node.Node) (api.Status, error) { return n.Status(ctx) })
}

func verify(m *machine, repair bool) (api.VerifyReport, error) {
	return ask(m, func(ctx context.Context, n *node.Node) (api.VerifyReport, error) {
		return n.Verify(ctx, api.VerifyOptions{Repair: repair})
	})
}

func collect(m *machine, o api.CollectOptions) (api.CollectReport, error) {
	return ask(m, func(ctx context.Context, n *node.Node) (api.CollectReport, error) { return n.Collect(ctx, o) })
}

// audit holds every promise against the disks. Only a wound may take it below its class, and never below nothing.
func (w *world) audit() {
	c := w.census()
	w.wounds.open = w.wounds.open && !w.whole(c)
	for _, p := range w.promises() {
		if w.excused(p) {
			continue
		}
		due := p.redundancy
		if w.wounds.open {
			due = 0
		}
		_, roots := c.blocks(p)
		if address, spare := c.weakest(p, anywhere); spare < due {
			w.fail("durability", "%s can lose %d fragments and not %d: %s", p.name, spare, due, c.describe(address))
		} else if len(w.wounds.excesses) == 0 && !slices.ContainsFunc(roots, func(a block.Address) bool { return c.spare(a, anywhere) >= due }) {
			w.fail("durability", "%s has no root that can lose %d fragments", p.name, due)
		}
	}
	w.add("censuses", 1)
	w.stopIfFailed()
}

// probe ends the trouble with disks and the network, but leaves machines off and wounds
// open. If a majority is left, status must be honest and all that is within reach must restore.
func (w *world) probe(d dice) {
	w.end(func(e ending) bool { return !e.outage })
	through := w.choose(d, running)
	if _, err := status(through); err != nil {
		return
	}
	w.checkStatus(through)
	for _, p := range w.promises() {
		if d.chance(0.5) {
			w.checkRestore(through, p)
		}
	}
	w.stopIfFailed()
}

// checkRestore reads a promise, unless too much of it is on machines that are off.
func (w *world) checkRestore(through *machine, p *promise) {
	for try := 1; ; try++ {
		c := w.census()
		within := func(id fpn.DiskID) bool {
			return slices.ContainsFunc(c.disks, func(d disk) bool { return d.id == id && d.machine.Running() })
		}
		if !w.safe(c, p, harm{}, within) {
			return
		}
		err := p.read(through)
		if err == nil {
			return
		}
		// The cluster may need a moment to find that a disk or a node is back.
		if _, statusErr := status(through); statusErr != nil {
			return
		} else if try == 3 {
			w.fail("restore", "%s through %s: %v", p.name, through.Name, err)
			return
		}
		w.logf("%s does not restore yet: %v", p.name, err)
		time.Sleep(5 * time.Second)
	}
}

// checkStatus holds what status claims against a census before and one after.
// Nobody can know of rot that has not been read, so with a wound open a verify goes first.
func (w *world) checkStatus(through *machine) {
	if w.wounds.open {
		if report, err := verify(through, false); err != nil || slices.ContainsFunc(w.where(running), w.heldDown) {
			w.logf("no verdict on status, since not all was read: %+v, %v", report, err)
			w.add("statuses without a verdict", 1)
			return
		}
	}
	promised, truth := w.promises(), map[*promise]api.Tolerance{}
	c := w.census()
	for _, p := range promised {
		truth[p] = c.tolerance(p)
	}
	s, err := status(through)
	if err != nil {
		return
	}
	c = w.census()
	for _, p := range w.promises() {
		before, both := truth[p]
		after, claim := c.tolerance(p), s.Tolerates
		if both && s.Health != api.DataLost && (claim.Fragments > max(before.Fragments, after.Fragments) ||
			claim.Disks > max(before.Disks, after.Disks) || claim.Nodes > max(before.Nodes, after.Nodes)) {
			address, _ := c.weakest(p, onRunning)
			w.fail("status", "%s says %s and %+v, but %s tolerates %+v: %s", through.Name, s.Health, claim, p.name, after, c.describe(address))
		}
	}
	w.add("statuses checked", 1)
}

func (w *world) heldDown(m *machine) bool { return w.ledger().Map().Members[m.id()].Down }

// await gives the cluster and its operator time to bring something about.
func (w *world) await(check, what string, done func() error) {
	for began := time.Now(); ; {
		err := done()
		if w.stopIfFailed(); err == nil {
			return
		}
		if time.Since(began) > w.shape.grace+5*time.Minute {
			w.fail(check, "no %s after %v: %v", what, time.Since(began).Round(time.Second), err)
			w.t.FailNow()
		}
		w.pass(max(100*time.Millisecond, time.Since(began)/4))
	}
}

// finish ends the faults, and demands health, every promise, and then an empty store.
func (w *world) finish(d dice) {
	w.logf("the faults end")
	w.calm()
	w.await("convergence", "end to the clients' calls", w.idle())
	through := func() *machine { return w.choose(d, running) }
	for _, load := range w.workloads {
		w.await("convergence", "listing", func() error { return load.conclude(through()) })
	}
	if len(w.wounds.excesses) == 0 {
		w.converge(through)
	} else {
		w.checkStatus(through())
	}
	w.audit()
	for _, p := range w.promises() {
		if w.excused(p) {
			if err := p.read(through()); errors.Is(err, errcode.Damaged) {
				w.add("restores refused past the class", 1)
			}
		} else {
			w.await("restore", "restore of "+p.name, func() error { return p.read(through()) })
		}
	}
	for _, load := range w.workloads {
		w.await("convergence", "deletion", func() error { return load.erase(through()) })
	}
	w.await("space", "empty store", func() error { return w.empty(through()) })
	w.converge(through)
}

func (w *world) idle() func() error {
	done := make(chan struct{})
	go func() {
		defer close(done)
		w.clients.Wait()
		w.courier.late.Wait()
	}()
	return func() error {
		select {
		case <-done:
			return nil
		case <-time.After(100 * time.Millisecond):
			return errors.New("some go on")
		}
	}
}

// converge waits for health that a census bears out. It never asks for a repair.
func (w *world) converge(through func() *machine) {
	w.await("convergence", "health", func() error {
		report, err := verify(through(), false)
		if err != nil || !report.Clean {
			return fmt.Errorf("verify says %+v, %v", report, err)
		}
		s, err := status(through())
		if err != nil || s.Health != api.Healthy {
			return fmt.Errorf("status says %+v, %+v, %v", s, s.Rebuild, err)
		}
		return nil
	})
	w.wounds.open = false
	w.checkStatus(through())
}

// empty runs gc, and fails unless the disks then hold nothing but the roots that record deletions.
func (w *world) empty(through *machine) error {
	// The leases of clients that died would expire in ten minutes, which only one node can afford to wait.
	if len(w.where(every)) > 1 || w.shape.grace < time.Minute {
		if _, err := ask(through, releaseAll); err != nil {
			return err
		}
	}
	// In so small a store, what a crash leaves of removed containers makes gc doubt that a recovery had every disk.
	// After damage past the class, gc keeps the records that only a lost disk could name until it is told not to.
	report, err := collect(through, api.CollectOptions{Full: true, Force: w.recovered || len(w.wounds.excesses) > 0})
	if err != nil {
		return err
	}
	c, stored := w.census(), 0
	for address, copies := range c.copies {
		if !copies[0].Root || address.HasPointers() {
			return fmt.Errorf("%s; gc says %q", c.describe(address), report.Notes)
		}
	}
	for _, one := range c.disks {
		stored += int(one.machine.FS.Used(one.dir + "/" + synchron.ContainersDir))
	}
	if due := len(names) * 512 * w.shape.cardinality; stored > due {
		return fmt.Errorf("the containers have %d bytes, and %d would do; gc says %q", stored, due, report.Notes)
	}
	return nil
}

func releaseAll(ctx context.Context, n *node.Node) (ledger.Done, error) {
	var ids []catalog.LeaseID
	if err := n.Ledger().Read(func(v *ledger.View) error {
		for _, lease := range catalog.Leases(v) {
			ids = append(ids, lease.ID)
		}
		return nil
	}); err != nil {
		return ledger.Done{}, err
	}
	return catalog.Release.Propose(ctx, n.Ledger(), ids)
}
