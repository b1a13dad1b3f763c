package sim

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/planaria-backup/planaria/fpn"
	"github.com/planaria-backup/planaria/internal/api"
	"github.com/planaria-backup/planaria/internal/errcode"
	"github.com/planaria-backup/planaria/internal/faultfs"
	"github.com/planaria-backup/planaria/internal/node"
	"github.com/planaria-backup/planaria/synchron"
	"github.com/planaria-backup/planaria/test/internal/rig"
)

// machine is a node with what its operator knows of it.
type machine struct {
	*rig.Node
	// off counts the faults that keep it from being started.
	off int
	// blank is set until it has joined.
	blank bool
	// retiring is the ID under which it was asked to retire.
	retiring fpn.NodeID
	// rotten is set from rot in its ledger until it has been recovered.
	rotten bool
	image  *faultfs.FS
	// retry is the earliest time for another start, and failure why the last one failed.
	retry   time.Time
	failure error
}

type identity struct {
	Node  fpn.NodeID
	Disks []struct{ Path string }
}

func (m *machine) identity() (i identity) {
	for _, data := range m.FS.Durable(rig.Dir + "/planaria.json") {
		_ = json.Unmarshal(data, &i) // a machine without one has no ID and no disks
	}
	return i
}

func (m *machine) id() fpn.NodeID { return m.identity().Node }

func (m *machine) folders() (paths []string) {
	for _, slot := range m.identity().Disks {
		paths = append(paths, slot.Path)
	}
	return paths
}

func (m *machine) started() bool { return !m.blank }

func nodeName(id fpn.NodeID) string { return fmt.Sprintf("%08x", uint32(id)) }

// restart is the service manager, and an operator who does what a failed start tells them to.
func (w *world) restart() {
	for _, m := range w.where(func(m *machine) bool { return !m.Running() && m.off == 0 && !time.Now().Before(m.retry) }) {
		if m.rotten && errors.Is(m.Exit(), errcode.Damaged) {
			m.Kill()
			m.failure = w.recover(m)
		} else if m.blank {
			if through := w.where(running); len(through) > 0 {
				m.failure = w.enrol(m, through[int(time.Now().Unix())%len(through)])
			}
		} else if m.failure = w.start(m); errors.Is(m.failure, errcode.Damaged) && m.rotten {
			m.failure = w.recover(m)
		}
		if m.retry = time.Now().Add(time.Second); m.failure != nil {
			w.logf("%v", m.failure)
		}
	}
}

func (w *world) enrol(m, through *machine) error {
	m.Wipe() // of what a failed attempt has left
	m.Options.Layout = node.Layout{}
	err := m.Rejoin(through.Node)
	m.blank = err != nil
	return err
}

func (w *world) recover(m *machine) error {
	w.end(func(e ending) bool { return !e.outage })
	report, err := node.Recover(w.t.Context(), node.Config{Dir: rig.Dir, FS: m.FS}, nil)
	if w.logf("recovered %s: %+v, %v", m.Name, report, err); err != nil {
		return err
	}
	w.add("recoveries", 1)
	for _, load := range w.workloads {
		load.recovered()
	}
	m.rotten, w.wounds.tainted, w.furthest, w.recovered = false, nil, nil, true
	return m.Start()
}

// tidy removes the members that no machine is, replaces wiped disks, and takes away retired machines.
func (w *world) tidy() {
	members := w.ledger().Map()
	w.mu.Lock()
	w.machines = slices.DeleteFunc(w.machines, func(m *machine) bool {
		gone := m.retiring != 0 && members.Expelled[m.retiring]
		if gone {
			m.Wipe()
			w.tally["retirements finished"]++
		}
		return gone
	})
	w.mu.Unlock()
	if len(w.endings) > 0 {
		return
	}
	var ids []fpn.NodeID
	for _, m := range w.where(every) {
		ids = append(ids, m.id())
		for _, slot := range m.identity().Disks {
			if _, err := m.FS.Stat(slot.Path + "/" + synchron.LabelFile); err != nil && m.Running() {
				w.logf("replacing %s on %s: %v", slot.Path, m.Name, w.newDisk(m, slot.Path))
			}
		}
	}
	for _, member := range members.SortedMembers() {
		if through := w.where(running); len(through) > 0 && !slices.Contains(ids, member.ID) && !member.Leaving {
			_, err := through[0].Change(nodeName(member.ID), api.Remove, api.Terms{Force: true})
			w.logf("removing %s: %v", nodeName(member.ID), err)
		}
	}
}

func (w *world) newDisk(m *machine, dir string) error {
	_, err := ask(m, func(ctx context.Context, n *node.Node) (bool, error) {
		return true, n.AddDisk(ctx, api.NewDisk{Path: dir})
	})
	return err
}

// calm ends every fault that can end, and waits until each machine is a member that is up.
func (w *world) calm() (s api.Status) {
	w.end(func(ending) bool { return true })
	w.await("convergence", "return of every node", func() (err error) {
		all := w.where(every)
		for _, m := range all {
			if !m.Running() {
				return fmt.Errorf("%s does not run: %w", m.Name, errors.Join(m.failure, m.Exit()))
			}
		}
		for _, m := range all {
			if s, err = status(m); err != nil {
				return fmt.Errorf("%s: %w", m.Name, err)
			}
			if own := m.In(s); own.State == api.StateMaintenance {
				_, err = m.Change(own.ID, api.Resume, api.Terms{})
				return fmt.Errorf("%s was in maintenance: %v", m.Name, err)
			} else if len(s.Nodes) != len(all) || own.State == api.StateDown || !m.ready() {
				return fmt.Errorf("%s sees %+v", m.Name, s.Nodes)
			}
		}
		return nil
	})
	return s
}

func (m *machine) ready() bool {
	ready, _ := ask(m, func(_ context.Context, n *node.Node) (bool, error) {
		select {
		case <-n.Ready():
			return true, nil
		default:
			return false, nil
		}
	})
	return ready
}

const maxNodes = 12

func join(w *world, d dice) bool {
	if len(w.where(every)) >= maxNodes || len(w.where(func(m *machine) bool { return m.rotten })) > 0 {
		return false
	}
	w.busy(d)
	m := &machine{Node: w.cluster.Add(), blank: true}
	w.mu.Lock()
	w.machines = append(w.machines, m)
	w.mu.Unlock()
	w.restart()
	return true
}

func staying(m *machine) bool { return m.retiring == 0 && !m.blank }

func retire(w *world, d dice) bool {
	m, through := w.choose(d, staying), w.choose(d, running)
	if len(w.where(staying)) < 2 || through == nil {
		return false
	}
	w.busy(d)
	m.retiring = m.id() // an error does not mean that it has not begun
	_, err := through.Change(nodeName(m.retiring), api.Retire, api.Terms{Force: true})
	w.logf("retiring %s: %v", m.Name, err)
	return err == nil
}

func maintain(w *world, d dice) bool {
	m, through := w.choose(d, staying), w.choose(d, running)
	if m == nil || through == nil {
		return false
	}
	w.busy(d)
	_, err := through.Change(nodeName(m.id()), api.Maintain, api.Terms{})
	if w.logf("maintenance of %s: %v", m.Name, err); err == nil {
		_ = m.Stop() // a disk may be failing
		w.outage(m, d)
	}
	return err == nil
}

func addDisk(w *world, d dice) bool {
	m, dir := w.choose(d, running), fmt.Sprintf("/e%d", d.IntN(1000))
	w.busy(d)
	return m != nil && m.FS.MkdirAll(dir, 0o700) == nil && w.newDisk(m, dir) == nil
}

func retireDisk(w *world, d dice) bool {
	m := w.choose(d, func(m *machine) bool { return m.Running() && len(m.identity().Disks) > 1 })
	own := slices.DeleteFunc(w.census().disks, func(one disk) bool { return one.machine != m })
	if len(own) < 2 {
		return false
	}
	w.busy(d)
	chosen := pick(d, own...)
	_, err := ask(m, func(ctx context.Context, n *node.Node) (api.Effect, error) {
		return n.RetireDisk(ctx, api.DiskChange{Disk: nodeName(fpn.NodeID(chosen.id)), Terms: api.Terms{Force: true}})
	})
	w.logf("retiring %s: %v", chosen, err)
	return err == nil
}
