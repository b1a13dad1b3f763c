package sim

import (
	"errors"
	"maps"
	"path"
	"slices"
	"strings"
	"time"

	"github.com/planaria-backup/planaria/internal/faultfs"
	"github.com/planaria-backup/planaria/internal/kv"
	"github.com/planaria-backup/planaria/test/internal/rig"
)

// target returns a copy of a promised block, with its fragments in a seeded order.
func (w *world) target(c *census, d dice) (*position, []*container) {
	var candidates []*position
	for _, p := range w.promises() {
		tree, _ := c.blocks(p)
		for _, a := range tree {
			candidates = append(candidates, c.copies[a]...)
		}
	}
	candidates = slices.DeleteFunc(candidates, w.unaccounted)
	if len(candidates) == 0 {
		return nil, nil
	}
	p := pick(d, candidates...)
	fragments := slices.SortedFunc(slices.Values(p.fragments), func(a, b *container) int { return int(a.Component) - int(b.Component) })
	d.Shuffle(len(fragments), func(i, j int) { fragments[i], fragments[j] = fragments[j], fragments[i] })
	return p, fragments
}

// unaccounted reports whether the budget of wounds would not see harm to a copy. A rewrite's target has no length until the switch.
func (w *world) unaccounted(p *position) bool {
	s := w.ledger().Synchron(p.in)
	return s == nil || s.Sealed && p.offset >= s.Length
}

// rot flips a bit in one block's record in each container, and at times another anywhere.
func (w *world) rot(d dice, p *position, containers []*container) {
	for _, c := range containers {
		bit := 8*p.offset + d.Int64N(8*int64(pick(d, p.Size(), p.Size(), 48)))
		w.logf("rot in %s:%s at %d", c.disk.machine.Name, c.path, bit/8)
		// Either fails only on a container that has been removed.
		if _ = c.disk.machine.FS.FlipBit(c.path, bit); d.chance(0.3) {
			_ = c.disk.machine.FS.FlipBit(c.path, d.Int64N(8*pick(d, 48, c.sound)))
		}
	}
}

// rotContainers most often takes all that a synchron has to spare.
func rotContainers(w *world, d dice) bool {
	w.busy(d)
	c := w.census()
	p, fragments := w.target(c, d)
	for count := min(len(fragments), pick(d, 1, w.shape.redundancy, w.shape.redundancy)); count > 0; count-- {
		if h := (harm{containers: fragments[:count]}); w.covered(c, h) && w.wound(c, h) {
			w.rot(d, p, h.containers)
			return true
		}
	}
	return false
}

func rotPastClass(w *world, d dice) bool {
	w.busy(d)
	c := w.census()
	p, fragments := w.target(c, d)
	if p == nil {
		return false
	}
	fragments = fragments[:min(len(fragments), pick(d, max(p.spare(anywhere)+1, 1), len(fragments)))]
	w.wound(c, harm{containers: fragments})
	w.rot(d, p, fragments)
	w.launch(d.fork(), 6, time.Second)
	return true
}

// rotFolder flips a few bits in a database's files.
func (w *world) rotFolder(m *machine, d dice, name string) (flipped bool) {
	files := m.FS.Files(rig.Dir+"/"+name, "")
	for range min(len(files), 1+d.IntN(4)) {
		file := pick(d, files...)
		if info, err := m.FS.Unwrap().Stat(file); err == nil && info.Size() > 0 {
			bit := d.Int64N(8 * info.Size())
			w.logf("rot in %s:%s at %d of %d", m.Name, file, bit/8, info.Size())
			flipped = m.FS.FlipBit(file, bit) == nil || flipped
		}
	}
	return flipped
}

// rotIndex harms a database that is only a cache. A restart makes the node read it.
func rotIndex(w *world, d dice) bool {
	m := w.choose(d, running)
	if m == nil {
		return false
	}
	w.busy(d)
	flipped := w.rotFolder(m, d, pick(d, "index", "index", "counters"))
	if d.chance(0.7) {
		m.PowerOff(keep(d))
		w.outage(m, d)
	}
	return flipped
}

func disksOf(c *census, m *machine) []disk {
	return slices.DeleteFunc(slices.Clone(c.disks), func(d disk) bool { return d.machine != m })
}

func wipeDisk(w *world, d dice) bool {
	w.busy(d)
	c := w.census()
	if len(c.disks) == 0 {
		return false
	}
	victim := pick(d, c.disks...)
	h := harm{disks: []disk{victim}}
	// A running node would go on writing to the files that it has open, and promise what is gone already.
	stop := !w.covered(c, h) || d.chance(0.5)
	if !w.wound(c, h) {
		return false
	}
	w.logf("wiping %s", victim)
	if stop {
		victim.machine.PowerOff(keep(d))
		w.outage(victim.machine, d)
	}
	if err := victim.machine.FS.Wipe(victim.dir); err != nil {
		w.t.Fatal(err)
	}
	w.after(d.upTo(10*time.Second), func() {}) // the operator comes when no fault is in force
	return true
}

// swapDisks mounts two disks in each other's place, on one machine or on two.
func swapDisks(w *world, d dice) bool {
	w.busy(d)
	disks := slices.DeleteFunc(w.census().disks, func(one disk) bool {
		return !staying(one.machine)
	})
	if len(disks) < 2 {
		return false
	}
	order := d.Perm(len(disks))
	a, b := disks[order[0]], disks[order[1]]
	w.logf("swapping %s and %s", a, b)
	for _, one := range []disk{a, b} {
		one.machine.PowerOff(keep(d))
		one.machine.image = nil // it would bring back a second copy of a disk
		w.outage(one.machine, d)
	}
	ofA, ofB := contents(a.machine.FS, a.dir), contents(b.machine.FS, b.dir)
	if err := errors.Join(mount(a, ofB), mount(b, ofA)); err != nil {
		w.t.Fatal(err)
	}
	return true
}

func contents(fs *faultfs.FS, dir string) map[string][]byte {
	files := map[string][]byte{}
	for file, data := range fs.Durable("") {
		if name, ours := strings.CutPrefix(file, dir+"/"); ours {
			files[name] = data
		}
	}
	return files
}

func mount(at disk, files map[string][]byte) error {
	fs := at.machine.FS
	err := fs.Wipe(at.dir)
	for _, name := range slices.Sorted(maps.Keys(files)) {
		file := path.Join(at.dir, name)
		err = errors.Join(err, kv.MakeDir(fs, path.Dir(file)), kv.WriteFile(fs, file, files[name]))
	}
	return err
}
