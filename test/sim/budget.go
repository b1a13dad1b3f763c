package sim

import (
	"maps"
	"math/bits"
	"slices"
	"sync/atomic"
	"time"

	"github.com/planaria-backup/planaria/fpn"
	"github.com/planaria-backup/planaria/internal/ledger"
	"github.com/planaria-backup/planaria/synchron"
)

// wounds is what the run has destroyed.
type wounds struct {
	// open is set from a wound until a census finds every synchron whole again.
	open bool
	// excesses are the times of the wounds that went past the class.
	excesses []time.Time
	// tainted has the components of open synchrons whose writers may be appending to files that are gone.
	tainted map[synchron.ID]uint32
	// troubled is set for good once a disk has failed or a node has been out of reach.
	troubled atomic.Bool
}

func (w *wounds) spotless() bool { return !w.troubled.Load() }

// ledger returns the replica that has come furthest. That may be of a process that has
// ended, since a power loss sets a cluster's replicas back until there is a leader again.
func (w *world) ledger() *ledger.Ledger {
	if w.furthest != nil && len(w.furthest.Map().Members) <= 1 {
		w.furthest = nil // a lone node goes on applying commands after its disk has been taken away
	}
	for _, m := range w.where(func(m *machine) bool { return m.started() }) {
		if l := m.Ledger(); w.furthest == nil || l.Applied() >= w.furthest.Applied() {
			w.furthest = l
		}
	}
	return w.furthest
}

// start keeps the replica of a machine's last process in mind.
func (w *world) start(m *machine) error {
	w.ledger()
	return m.Start()
}

// A harm names what a wound would destroy: whole disks, and single containers.
type harm struct {
	disks      []disk
	containers []*container
}

func (h harm) hits(c *container) bool {
	return slices.Contains(h.disks, c.disk) || slices.Contains(h.containers, c)
}

// intact returns the components of a synchron that are sure to be good after a
// harm. The ledger can only lower the count: a container must be good on the
// disk, and be the one that the ledger names.
func (w *world) intact(c *census, s *ledger.Synchron, h harm) (components uint32) {
	for i, holder := range s.Holders {
		if s.Length == 0 && slices.ContainsFunc(c.disks, func(d disk) bool { return d.id == holder && !slices.Contains(h.disks, d) }) {
			components |= 1 << i
		}
	}
	var hit uint32
	for _, one := range c.containers[s.ID] {
		if h.hits(one) {
			hit |= 1 << one.Component // even a copy that does not count yet may be about to
		} else if one.disk.id == s.Holders[one.Component] && one.sound >= s.Length {
			components |= 1 << one.Component
		}
	}
	if !s.Sealed {
		hit |= w.wounds.tainted[s.ID]
	}
	return components &^ hit
}

// margin returns how many more components a synchron could lose after a harm.
func (w *world) margin(c *census, s *ledger.Synchron, h harm) int {
	needed := int(s.Needed)
	if !s.Sealed {
		needed = w.shape.cardinality - w.shape.redundancy
	}
	return bits.OnesCount32(w.intact(c, s, h)) - needed
}

// chain returns the synchrons, and one more for each that could be opened now.
func (w *world) chain() []*ledger.Synchron {
	l := w.ledger()
	chain := l.Synchrons()
	for _, composition := range l.Map().Network {
		chain = append(chain, &ledger.Synchron{Holders: composition.Hosts})
	}
	return chain
}

// covered reports whether the class covers a harm, for all that is stored or about to be.
func (w *world) covered(c *census, h harm) bool {
	return !slices.ContainsFunc(w.chain(), func(s *ledger.Synchron) bool { return w.margin(c, s, h) < 0 })
}

// wound reports whether a harm may be done, and if so enters it. Only a reckless run goes past the class.
func (w *world) wound(c *census, h harm) bool {
	covered := w.covered(c, h)
	if !covered && !w.shape.reckless {
		return false
	}
	w.wounds.troubled.Store(true)
	if w.wounds.open = true; !covered {
		w.logf("this goes past the class")
		w.wounds.excesses = append(w.wounds.excesses, time.Now())
		for _, p := range w.promises() {
			if !w.safe(c, p, h, func(fpn.DiskID) bool { return true }) {
				p.forfeit.Store(true)
			}
		}
	}
	tainted := map[synchron.ID]uint32{}
	maps.Copy(tainted, w.wounds.tainted)
	for _, s := range w.ledger().Synchrons() {
		if !s.Sealed {
			tainted[s.ID] |= w.intact(c, s, harm{}) &^ w.intact(c, s, h)
		}
	}
	w.wounds.tainted = tainted
	return true
}

// safe reports whether each block of a promise has a copy that is sure to be readable, on some of the disks, after a harm.
func (w *world) safe(c *census, p *promise, h harm, usable func(fpn.DiskID) bool) bool {
	l := w.ledger()
	tree, _ := c.blocks(p)
	for _, a := range tree {
		if !slices.ContainsFunc(c.copies[a], func(at *position) bool {
			s := l.Synchron(at.in)
			if s == nil || at.offset >= s.Length {
				return false
			}
			intact := w.intact(c, s, h)
			return at.spare(func(one *container) bool {
				return intact>>one.Component&1 == 1 && one.disk.id == s.Holders[one.Component] && usable(one.disk.id)
			}) >= 0
		}) {
			return false
		}
	}
	return len(tree) > 0
}

// excused reports whether damage past the class has reached a promise, or came while it was being written.
func (w *world) excused(p *promise) bool {
	return p.forfeit.Load() || slices.ContainsFunc(w.wounds.excesses, func(at time.Time) bool {
		return !p.begun.After(at) && !p.acknowledged.Before(at)
	})
}

// whole reports whether every synchron has all its components.
func (w *world) whole(c *census) bool {
	return !slices.ContainsFunc(w.chain(), func(s *ledger.Synchron) bool {
		return bits.OnesCount32(w.intact(c, s, harm{})) < w.shape.cardinality
	})
}
