package sim

import (
	"encoding/json"
	"fmt"
	"maps"
	"math/bits"
	"path"
	"slices"
	"strings"
	"testing/synctest"

	"github.com/planaria-backup/planaria/fpn"
	"github.com/planaria-backup/planaria/internal/api"
	"github.com/planaria-backup/planaria/internal/block"
	"github.com/planaria-backup/planaria/internal/catalog"
	"github.com/planaria-backup/planaria/synchron"
)

// disk is a labelled folder of containers that a machine has not retired.
type disk struct {
	machine *machine
	dir     string
	id      fpn.DiskID
}

type container struct {
	synchron.Name
	disk disk
	path string
	data []byte
	// sound is where its first bad record starts, or its end.
	sound int64
}

// position is one stored copy of a block, with the containers that have a good fragment of it.
type position struct {
	synchron.Record
	in        synchron.ID
	offset    int64
	fragments []*container
}

// spare returns how many of the fragments that count it could lose.
func (p *position) spare(counts func(*container) bool) int {
	var components uint32
	for _, c := range p.fragments {
		if counts(c) {
			components |= 1 << c.Component
		}
	}
	return bits.OnesCount32(components) - int(p.Needed)
}

// census is what the disks would hold if all the power failed now. No node has been asked.
type census struct {
	disks      []disk
	containers map[synchron.ID][]*container
	copies     map[block.Address][]*position
	trees      *trees
}

// trees is every block with pointers that a census has ever seen.
type trees struct {
	hasher   *block.Hasher
	pointers map[block.Address][]block.Address
	roots    map[block.Address]catalog.Root
}

func newTrees() *trees {
	hasher, _ := block.NewHasher(nil) // only a key can be wrong
	return &trees{hasher, map[block.Address][]block.Address{}, map[block.Address]catalog.Root{}}
}

func (t *trees) learn(r synchron.Record, fragment []byte) {
	if _, known := t.pointers[r.Address]; known || !r.Address.HasPointers() {
		return
	}
	b, err := t.hasher.Unpack(nil, r.Address, slices.Clone(fragment))
	if err != nil {
		return
	}
	if t.pointers[r.Address] = b.Pointers; r.Root {
		t.roots[r.Address], _ = catalog.ParseRoot(r.Address, b)
	}
}

// below returns a block and all that it reaches.
func (t *trees) below(a block.Address) []block.Address {
	all := []block.Address{a}
	for _, child := range t.pointers[a] {
		all = append(all, t.below(child)...)
	}
	return all
}

// census stops the world, which stays still until the caller waits for something.
func (w *world) census() *census {
	synctest.Wait()
	c := &census{containers: map[synchron.ID][]*container{}, copies: map[block.Address][]*position{}, trees: w.trees}
	for _, m := range w.where(every) {
		ids, folders := map[string]fpn.DiskID{}, m.folders()
		labels := m.FS.Durable("/" + synchron.LabelFile)
		for _, file := range slices.Sorted(maps.Keys(labels)) {
			var label struct{ Disk fpn.DiskID }
			if json.Unmarshal(labels[file], &label) == nil && slices.Contains(folders, path.Dir(file)) {
				ids[path.Dir(file)] = label.Disk
				c.disks = append(c.disks, disk{m, path.Dir(file), label.Disk})
			}
		}
		for file, data := range m.FS.Durable(".scc") {
			if _, err := m.FS.Unwrap().Stat(file); err != nil {
				continue // a power cut might bring it back, but nothing else would
			}
			dir, _, _ := strings.Cut(file, "/"+synchron.ContainersDir+"/")
			one := &container{disk: disk{m, dir, ids[dir]}, path: file, data: data, sound: synchron.Start}
			if _, err := fmt.Sscanf(path.Base(file), "%16x-%2d.scc", &one.Synchron, &one.Component); err == nil && one.disk.id != 0 {
				c.containers[one.Synchron] = append(c.containers[one.Synchron], one)
			}
		}
	}
	for id, containers := range c.containers {
		c.decode(id, containers)
	}
	return c
}

// decode walks the containers of a synchron side by side, as docs/format.md describes.
func (c *census) decode(id synchron.ID, containers []*container) {
	var end int64
	for _, one := range containers {
		end = max(end, int64(len(one.data)))
	}
	for offset := int64(synchron.Start); offset < end; {
		p, size := &position{in: id, offset: offset}, int64(1)
		for _, one := range containers {
			rest := one.data[min(offset, int64(len(one.data))):]
			if record, ok := one.Parse(rest, offset); ok {
				p.Record, size = record, int64(record.Size())
			}
			if _, fragment := one.Fragment(rest, offset); fragment != nil {
				p.fragments = append(p.fragments, one)
				if c.trees.learn(p.Record, fragment); one.sound == offset {
					one.sound += size
				}
			}
		}
		if offset += size; p.Needed > 0 {
			c.copies[p.Address] = append(c.copies[p.Address], p)
		}
	}
}

// blocks returns the addresses in a promise's tree, and those of its roots. Both are empty if no root was ever seen.
func (c *census) blocks(p *promise) (tree, roots []block.Address) {
	for address, root := range c.trees.roots {
		if p.isRoot(root) {
			tree, roots = c.trees.below(c.trees.pointers[address][0]), append(roots, address)
		}
	}
	return tree, roots
}

// spare returns how many fragments the best copy of a block could lose. It is negative if the block is lost.
func (c *census) spare(a block.Address, counts func(*container) bool) int {
	best := -1
	for _, p := range c.copies[a] {
		best = max(best, p.spare(counts))
	}
	return best
}

// weakest returns the block of a promise with the least to spare.
func (c *census) weakest(p *promise, counts func(*container) bool) (address block.Address, spare int) {
	tree, _ := c.blocks(p)
	spare = -1
	for i, a := range tree {
		if own := c.spare(a, counts); i == 0 || own < spare {
			address, spare = a, own
		}
	}
	return address, spare
}

func anywhere(*container) bool       { return true }
func onRunning(c *container) bool    { return c.disk.machine.Running() }
func diskOf(c *container) disk       { return c.disk }
func machineOf(c *container) disk    { return disk{machine: c.disk.machine} }
func (d disk) String() (text string) { return d.machine.Name + ":" + d.dir }

// survives returns how many failure domains a block outlasts, if the fullest goes each time.
// Some other order may be worse, so the truth is no higher.
func (c *census) survives(a block.Address, domain func(*container) disk) int {
	gone := map[disk]bool{}
	left := func(one *container) bool { return onRunning(one) && !gone[domain(one)] }
	for c.spare(a, left) >= 0 {
		var fullest disk
		held := map[disk]int{}
		for _, p := range c.copies[a] {
			for _, one := range p.fragments {
				if left(one) {
					if held[domain(one)]++; held[domain(one)] > held[fullest] {
						fullest = domain(one)
					}
				}
			}
		}
		gone[fullest] = true
	}
	return len(gone) - 1
}

// tolerance returns the most that could be claimed for a promise, on the machines that run.
func (c *census) tolerance(p *promise) api.Tolerance {
	tree, _ := c.blocks(p)
	t := api.Tolerance{Fragments: fpn.MaxCardinality, Disks: fpn.MaxCardinality, Nodes: fpn.MaxCardinality}
	for _, a := range tree {
		t = api.Tolerance{
			Fragments: min(t.Fragments, c.spare(a, onRunning)),
			Disks:     min(t.Disks, c.survives(a, diskOf)), Nodes: min(t.Nodes, c.survives(a, machineOf)),
		}
	}
	return t
}

// describe says where a block's fragments are.
func (c *census) describe(a block.Address) string {
	var text strings.Builder
	text.WriteString(fmt.Sprintf("block %.8s has %d copies", a, len(c.copies[a])))
	for _, p := range c.copies[a] {
		text.WriteString(fmt.Sprintf("; synchron %x at %d needs %d and has", p.in, p.offset, p.Needed))
		for _, one := range p.fragments {
			text.WriteString(fmt.Sprintf(" %d on %s", one.Component, one.disk))
		}
	}
	return text.String()
}
