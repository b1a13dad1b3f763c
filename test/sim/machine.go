package sim

import (
	"syscall"
	"time"

	"github.com/planaria-backup/planaria/internal/faultfs"
	"github.com/planaria-backup/planaria/test/internal/rig"
)

// outage keeps a machine that has stopped from starting for a while.
func (w *world) outage(m *machine, d dice) {
	w.wounds.troubled.Store(true)
	m.off++
	w.endings = append(w.endings, ending{at: time.Now().Add(d.upTo(15 * time.Second)), undo: func() { m.off-- }, outage: true})
}

// midway sets clients to work, and calls strike just before one of a machine's changes
// to its disks. Those take no simulated time, so no timer could come between two.
func (w *world) midway(m *machine, d dice, strike func()) {
	reached, struck := make(chan struct{}), make(chan struct{})
	rule := faultfs.Rule{Ops: pick(d, faultfs.Changes, faultfs.Sync), Suffix: pick(d, "", "", ".scc"), After: d.Int64N(40), Times: 1}
	rule.Do = func(faultfs.Call) {
		close(reached)
		<-struck
	}
	defer close(struck)
	defer m.FS.Inject(rule).Clear()
	w.launch(d.fork(), 3, 20*time.Millisecond)
	select {
	case <-reached:
	case <-time.After(300 * time.Millisecond):
	}
	strike()
}

func keep(d dice) float64 { return pick(d, 0, d.Float64(), d.Float64()) }

func kill(w *world, d dice) bool {
	m := w.choose(d, running)
	if m != nil {
		w.midway(m, d, m.Kill)
		w.outage(m, d)
	}
	return m != nil
}

func powerLoss(w *world, d dice) bool {
	m := w.choose(d, running)
	if m != nil {
		w.midway(m, d, func() { m.PowerOff(keep(d)) })
		w.outage(m, d)
	}
	return m != nil
}

func blackout(w *world, d dice) bool {
	first := w.choose(d, running)
	if first == nil {
		return false
	}
	w.midway(first, d, func() {
		for _, m := range w.where(every) {
			m.PowerOff(keep(d))
			w.outage(m, d)
		}
	})
	return true
}

// crashWhileStarting cuts the power again while a node reads what the first cut left.
func crashWhileStarting(w *world, d dice) bool {
	m := w.choose(d, running)
	if m == nil {
		return false
	}
	w.midway(m, d, func() { m.PowerOff(keep(d)) })
	fs, seed, share, images := m.FS, d.Uint64(), keep(d), make(chan *faultfs.FS, 1)
	fs.Inject(faultfs.Rule{Ops: faultfs.Changes, After: d.Int64N(60), Times: 1, Do: func(faultfs.Call) { images <- fs.Crash(seed, share) }})
	began := time.Now()
	_ = w.start(m) // the next start is the one that must work
	m.PowerOff(share)
	// If no time has passed, nobody has heard from the node since the image.
	if len(images) > 0 && time.Since(began) == 0 {
		m.FS = <-images
	}
	w.outage(m, d)
	return true
}

// misbehave puts a rule on one folder of a machine for a while.
func (w *world) misbehave(d dice, rule faultfs.Rule) bool {
	m := w.choose(d, running)
	if m == nil {
		return false
	}
	rule.Under, rule.After, rule.Times = folder(m, d), d.Int64N(10), pick[int64](d, 1, 1, 3, 0)
	w.logf("%s fails %v under %s with %v, %d times", m.Name, rule.Ops, rule.Under, rule.Err, rule.Times)
	w.wounds.troubled.Store(true)
	w.after(d.upTo(10*time.Second), m.FS.Inject(rule).Clear)
	w.busy(d)
	return true
}

func folder(m *machine, d dice) string {
	folders := []string{"/", rig.Dir, rig.Dir + "/" + pick(d, "state", "raft", "index", "counters")}
	for _, slot := range m.identity().Disks {
		folders = append(folders, slot.Path, slot.Path)
	}
	return pick(d, folders...)
}

func tornWrite(w *world, d dice) bool {
	return w.misbehave(d, faultfs.Rule{Ops: faultfs.Write, Err: syscall.EIO, Torn: true})
}

func failedSync(w *world, d dice) bool {
	return w.misbehave(d, faultfs.Rule{Ops: faultfs.Sync, Err: syscall.EIO})
}

func ioErrors(w *world, d dice) bool {
	return w.misbehave(d, faultfs.Rule{Ops: pick(d, faultfs.Read, faultfs.Changes, faultfs.All), Err: syscall.EIO})
}

func noSpace(w *world, d dice) bool {
	return w.misbehave(d, faultfs.Rule{Ops: faultfs.Write | faultfs.Create, Err: syscall.ENOSPC, Torn: d.chance(0.5)})
}

func clockJump(w *world, d dice) bool {
	w.busy(d)
	by := pick(d, time.Minute, 24*time.Hour, 400*24*time.Hour)
	by = pick(d, by, -by)
	for _, m := range pick(d, w.where(every), []*machine{w.choose(d, every)}) {
		w.logf("the clock of %s jumps by %v", m.Name, by)
		m.JumpClock(by)
	}
	return true
}
