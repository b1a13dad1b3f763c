package steward

import (
	"context"
	"errors"
	"log/slog"
	"time"

	"github.com/planaria-backup/planaria/fpn"
	"github.com/planaria-backup/planaria/internal/catalog"
	"github.com/planaria-backup/planaria/internal/cluster"
	"github.com/planaria-backup/planaria/internal/errcode"
	"github.com/planaria-backup/planaria/internal/ledger"
	"github.com/planaria-backup/planaria/internal/node/internal/placement"
	"github.com/planaria-backup/planaria/internal/rpc"
)

const (
	tick = 250 * time.Millisecond
	// replanInterval catches supernodes that have outgrown their size.
	replanInterval = time.Minute
	// leaseLife is how long a lease lasts without renewal, if it is not holding up deletion.
	leaseLife = 10 * time.Minute
)

// Steward runs on every node, and acts on the leader.
type Steward struct {
	Ledger  *ledger.Ledger
	Cluster *cluster.Cluster
	Router  *rpc.Router
	Clock   *Clock
	Log     *slog.Logger
	// Ready is closed once this node takes work.
	Ready <-chan struct{}
}

// term is what one leadership remembers.
type term struct {
	*Steward
	number uint64
	pulses map[fpn.NodeID]*pulse
	// away has the disks that cannot take writes, and are within their grace.
	away      map[fpn.DiskID]absence
	planned   *ledger.Map
	layouts   *ledger.Layouts
	plannedAt time.Time
	leases    catalog.Watch
	leasesAt  time.Time
	// unfinished has when each record of an open or empty synchron was first seen.
	unfinished   map[*ledger.Synchron]time.Time
	unfinishedAt time.Time
}

// Run acts whenever this node leads, until ctx ends.
func (s *Steward) Run(ctx context.Context) {
	var t *term
	for {
		if number, leading := s.Cluster.Leading(); !leading {
			t = nil
		} else if t == nil || t.number != number {
			if t = nil; s.Ledger.Barrier(ctx) == nil {
				t = &term{Steward: s, number: number, pulses: map[fpn.NodeID]*pulse{}}
				s.Log.Info("this node is the leader")
			}
		}
		if t != nil {
			t.act(ctx)
		}
		select {
		case <-ctx.Done():
			return
		case <-s.Cluster.Elections():
		case <-time.After(tick):
		}
	}
}

func (t *term) act(ctx context.Context) {
	m := t.Ledger.Map()
	t.pingAll(ctx, m)
	steps := []func(context.Context) error{
		func(ctx context.Context) error { return t.watch(ctx, m) }, t.giveUp, t.replan, t.seat, t.dismiss, t.sealAbandoned, t.expire,
	}
	// A command would wait for the time, which only the next pings can bring.
	if _, synced := t.Clock.read(); !synced {
		steps = []func(context.Context) error{t.seat}
	}
	for _, step := range steps {
		if _, leading := t.Cluster.Leading(); !leading {
			return
		}
		if err := step(ctx); err != nil && ctx.Err() == nil && !errors.Is(err, errcode.Stale) {
			t.Log.Warn("the leader could not act", "cause", err)
		}
	}
}

func (t *term) replan(ctx context.Context) error {
	m := t.Ledger.Map()
	// A disk that is done with can be forgotten once its last container has been rebuilt, which changes no map.
	layouts, leaving := t.Ledger.Layouts(), false
	for _, disk := range m.Disks {
		leaving = leaving || disk.Missing && (disk.Replaced || disk.Retiring)
	}
	if m == t.planned && time.Since(t.plannedAt) < replanInterval && (!leaving || layouts == t.layouts) {
		return nil
	}
	err := placement.Replan(ctx, t.Ledger)
	if err == nil {
		t.planned, t.layouts, t.plannedAt = m, layouts, time.Now()
	}
	return err
}

type absence struct {
	since time.Time
	// urgent stays set, or the rebuild of the first of several to fail would leave the rest to the long grace.
	urgent bool
}

// giveUp ends the grace of disks that have been away too long.
func (t *term) giveUp(ctx context.Context) error {
	m := t.Ledger.Map()
	settings := m.Settings.Effective()
	away := map[fpn.DiskID]absence{}
	var urgent map[fpn.DiskID]bool
	for _, a := range t.away {
		if urgent == nil && time.Since(a.since) >= settings.UrgentGrace {
			urgent = lastStraws(m, t.Ledger.Synchrons())
		}
	}
	var overdue []fpn.DiskID
	for _, disk := range m.SortedDisks() {
		if m.Writable(disk.ID) || disk.Lost || m.Members[disk.Node].Maintenance {
			continue
		}
		a, seen := t.away[disk.ID]
		if !seen {
			a.since = time.Now()
		}
		a.urgent = a.urgent || urgent[disk.ID]
		away[disk.ID] = a
		if waited := time.Since(a.since); waited >= settings.Grace || waited >= settings.UrgentGrace && a.urgent {
			overdue = append(overdue, disk.ID)
			t.Log.Warn("a disk has been away too long: its fragments will be rebuilt", "node", nodeName(disk.Node), "disk", disk.Path)
		}
	}
	if t.away = away; len(overdue) == 0 {
		return nil
	}
	_, err := ledger.GiveUp.Propose(ctx, t.Ledger, overdue)
	return err
}

// lastStraws returns the disks that are out of reach and hold part of a synchron that has no redundancy left.
func lastStraws(m *ledger.Map, chain []*ledger.Synchron) map[fpn.DiskID]bool {
	disks := map[fpn.DiskID]bool{}
	for _, s := range chain {
		var out []fpn.DiskID
		for _, holder := range s.Holders {
			if !m.Readable(holder) {
				out = append(out, holder)
			}
		}
		if s.Length > 0 && len(s.Holders)-len(out) <= int(s.Needed) {
			for _, disk := range out {
				disks[disk] = true
			}
		}
	}
	return disks
}

// dismiss lets go of retiring nodes that hold nothing more.
func (t *term) dismiss(ctx context.Context) error {
	m := t.Ledger.Map()
	for _, member := range m.SortedMembers() {
		if !member.Retiring || member.Leaving {
			continue
		}
		needed := false
		for disk := range t.Ledger.DisksInUse() {
			needed = needed || m.NodeOf(disk) == member.ID
		}
		if !needed {
			t.Log.Info("a node has been drained", "node", nodeName(member.ID))
			_, err := ledger.Assign.Propose(ctx, t.Ledger, ledger.Duty{Basis: m.Version, Node: member.ID, Retiring: true, Leaving: true})
			return err
		}
	}
	return nil
}

func (t *term) expire(ctx context.Context) error {
	if time.Since(t.leasesAt) < leaseLife/60 {
		return nil
	}
	t.leasesAt = time.Now()
	return t.leases.Expire(ctx, t.Ledger, leaseLife, func(catalog.Lease) bool { return true })
}
