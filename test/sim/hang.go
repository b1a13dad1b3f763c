package sim

import (
	"context"
	"time"

	"github.com/planaria-backup/planaria/internal/faultfs"
)

// dataDisk returns a folder of containers on a running machine. A node cannot do without its own directory.
func (w *world) dataDisk(d dice) (*machine, string) {
	m := w.choose(d, func(m *machine) bool { return running(m) && len(m.folders()) > 0 })
	if m == nil {
		return nil, ""
	}
	return m, pick(d, m.folders()...)
}

// hungDisk holds some of a disk's calls, and lets them take effect when it ends.
// A long hang outlasts the node's patience, and is waited out.
func hungDisk(w *world, d dice) bool {
	m, dir := w.dataDisk(d)
	if m == nil {
		return false
	}
	span, long := d.upTo(20*time.Second), d.chance(0.7)
	if long {
		span += 40 * time.Second
	}
	// It ends by its own timer too: the operator may be waiting for a start, and that for the disk's lock.
	hang, end := context.WithTimeout(context.Background(), span)
	rule := faultfs.Rule{
		Ops:   pick(d, faultfs.All, faultfs.All, faultfs.Read, faultfs.Sync, faultfs.Changes, faultfs.Rename|faultfs.Remove),
		Under: dir, After: d.Int64N(20), Times: pick[int64](d, 0, 0, 1), Do: func(faultfs.Call) { <-hang.Done() },
	}
	w.logf("%s hangs in %v under %s for %v, %d times", m.Name, rule.Ops, dir, span, rule.Times)
	w.wounds.troubled.Store(true)
	fault := m.FS.Inject(rule)
	w.after(span, func() {
		fault.Clear()
		end()
	})
	if w.busy(d); long {
		w.launch(d.fork(), 6, 10*time.Second)
		w.pass(35 * time.Second)
	}
	return true
}

func slowDisk(w *world, d dice) bool {
	m, dir := w.dataDisk(d)
	if m == nil {
		return false
	}
	rule := faultfs.Rule{
		Ops:   pick(d, faultfs.All, faultfs.Read, faultfs.Sync),
		Under: dir, Delay: pick(d, 20*time.Millisecond, 200*time.Millisecond, 2*time.Second),
	}
	w.logf("%s takes %v for %v under %s", m.Name, rule.Delay, rule.Ops, dir)
	w.wounds.troubled.Store(true)
	w.after(d.upTo(30*time.Second), m.FS.Inject(rule).Clear)
	w.busy(d)
	return true
}
