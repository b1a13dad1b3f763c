package mend

import (
	"context"
	"slices"

	"github.com/planaria-backup/planaria/internal/errcode"
	"github.com/planaria-backup/planaria/internal/ledger"
	"github.com/planaria-backup/planaria/supernode/internal/index"
	"github.com/planaria-backup/planaria/supernode/internal/peer"
	"github.com/planaria-backup/planaria/supernode/internal/stripe"
	"github.com/planaria-backup/planaria/synchron"
)

// remoteWindow is read of another node's disk at a time, which may be one that seeks.
const remoteWindow = 2 << 20

// walk returns a stripe over s that prefers the wanted components, and then those on this node.
func (m *Mender) walk(cluster *ledger.Map, s *ledger.Synchron, source stripe.Source, wanted []bool) *stripe.Stripe {
	rank := func(component int) int {
		switch {
		case wanted[component]:
			return 0
		case cluster.NodeOf(s.Holders[component]) == m.router.Self():
			return 1
		}
		return 2
	}
	order := make([]int, len(s.Holders))
	for i := range order {
		order[i] = i
	}
	slices.SortStableFunc(order, func(a, b int) int { return rank(a) - rank(b) })
	st := stripe.New(s.ID, len(order), order, source, synchron.Start, s.Length)
	window := 0
	for _, disk := range s.Holders {
		if cluster.NodeOf(disk) == m.router.Self() {
			window = max(window, m.holder.Window(disk))
		} else {
			window = max(window, remoteWindow)
		}
	}
	st.ReadAhead(window)
	return st
}

func wantedBy(parts []peer.Part, cardinality int) []bool {
	wanted := make([]bool, cardinality)
	for _, part := range parts {
		wanted[part.Component] = true
	}
	return wanted
}

// inDoubt reports whether a new container with a hole would displace one that
// might still have the fragment. A disk that is away may come back.
func inDoubt(st *stripe.Stripe, parts []peer.Part, lacks func(component uint8) bool) bool {
	return slices.ContainsFunc(parts, func(p peer.Part) bool { return lacks(p.Component) && !st.Certain(int(p.Component)) })
}

func errBeyondRepair(id synchron.ID, st *stripe.Stripe) error {
	return errcode.Damaged.Errorf("synchron %x cannot be rebuilt: too few of its fragments can be read (%v)", id, st.Doubt())
}

// rebuild writes new containers for parts, from their present ones as far as those are good.
func (m *Mender) rebuild(ctx context.Context, cluster *ledger.Map, s *ledger.Synchron, parts []peer.Part, response *peer.MendResponse) error {
	// A repair in place gives its room back at once. Containers that arrive must leave the reserve alone.
	arriving := slices.ContainsFunc(parts, func(p peer.Part) bool { return s.Holders[p.Component] != p.Disk })
	out, err := m.newOutput(ctx, s.ID, s.Prefix, parts, synchron.Urgency(!arriving))
	if err != nil {
		return err
	}
	defer out.discard()
	wanted := wantedBy(parts, len(s.Holders))
	source, doubt := m.withSpares(ctx, s, parts, m.source(ctx, cluster, s))
	st := m.walk(cluster, s, source, wanted)
	defer st.Close()
	var entries []index.Entry
	for st.Next() {
		if ctx.Err() != nil {
			return context.Cause(ctx)
		}
		fragments, computed := st.Gather(wanted)
		if inDoubt(st, parts, func(c uint8) bool { return fragments[c] == nil || st.Offset > out.end }) {
			return errBeyondRepair(s.ID, st)
		}
		if err := out.skipTo(st.Offset); err != nil {
			return err
		}
		if err := out.add(st.Record, fragments); err != nil {
			return err
		}
		entries = append(entries, index.Entry{Record: st.Record, Offset: st.Offset})
		response.RebuiltFragments += int64(computed)
	}
	if inDoubt(st, parts, func(uint8) bool { return out.end < s.Length }) {
		return errBeyondRepair(s.ID, st)
	}
	if err := out.skipTo(s.Length); err != nil {
		return err
	}
	if doubt != nil && slices.ContainsFunc(out.drafts, func(d *draft) bool { return len(d.holes) > 0 }) {
		return errcode.Damaged.Errorf("synchron %x lacks fragments that a spare container may have, and that cannot be read (%v)", s.ID, doubt)
	}
	response.WrittenBytes += s.Length * int64(len(parts))
	return out.install(entries)
}
