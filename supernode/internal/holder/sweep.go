package holder

import (
	"context"
	"errors"
	"io/fs"
	"time"

	"github.com/planaria-backup/planaria/internal/ledger"
	"github.com/planaria-backup/planaria/supernode/internal/peer"
	"github.com/planaria-backup/planaria/supernode/internal/stripe"
	"github.com/planaria-backup/planaria/synchron"
)

// scrubTimeout bounds the wait for another node to read one container.
const scrubTimeout = time.Minute

// Strays lists the containers that the chain neither counts on nor is about to.
func (h *Holder) Strays() []peer.Container {
	h.writers.closeFinished()
	var strays []peer.Container
	for id, disk := range h.All() {
		listed, err := disk.List()
		if h.Blame(id, err) != nil {
			continue
		}
		for name := range listed {
			if c := (peer.Container{Disk: id, Name: name}); h.stray(c) {
				strays = append(strays, c)
			}
		}
	}
	return strays
}

func (h *Holder) stray(c peer.Container) bool {
	// The order matters: an ID below next that the chain lacks afterwards is gone for good.
	next := h.ledger.NextID()
	s, m := h.ledger.Synchron(c.Synchron), h.ledger.Map()
	if _, attached := m.Disks[c.Disk]; !attached {
		return false
	}
	if s == nil {
		// Recovery may have been without this container's disk, or unable to read it.
		earlier := ledger.Generation(uint64(c.Synchron)) < ledger.Generation(next)
		return uint64(c.Synchron) < next && (!earlier || h.ledger.Adopted(c.Synchron))
	}
	component := int(c.Component)
	if component >= len(s.Holders) || s.Holders[component] == c.Disk {
		return false
	}
	// A copy is kept where the component is due, and while the one that counts is out of reach.
	under := m.Network.Under(s.Prefix)
	due := len(under) > 0 && under[0].Prefix == s.Prefix && (under[0].Homes[component] == c.Disk || under[0].Hosts[component] == c.Disk)
	return !due && m.Readable(s.Holders[component])
}

// Sweep deletes those of the containers that are still strays.
// No relocation to this node may be under way, or still able to commit.
func (h *Holder) Sweep(ctx context.Context, containers []peer.Container) error {
	for _, c := range containers {
		disk, err := h.Get(c.Disk)
		if err != nil || !h.stray(c) {
			continue
		}
		reader, err := disk.Open(c.Name)
		if errors.Is(err, fs.ErrNotExist) || h.Blame(c.Disk, err) != nil {
			continue // gone, unreadable, another store's, or of an unknown format: leave it untouched
		}
		if reader.Close(); !h.superfluous(ctx, c) {
			continue
		}
		if s := h.ledger.Synchron(c.Synchron); (s == nil || len(h.PartsOf(s)) == 0) && h.Index.Has(c.Synchron) {
			entries, _, _ := h.Entries(c.Synchron, []peer.Part{{Disk: c.Disk, Component: c.Component}}, synchron.Start, stripe.ToEOF)
			if err := h.Index.Remove(c.Synchron, entries); err != nil {
				return err
			}
		}
		if err := h.Blame(c.Disk, disk.Remove(c.Name)); err != nil {
			return err
		}
	}
	return context.Cause(ctx)
}

// ForgetSpareDamage keeps only the damage of containers that count. No move to this node may be under way.
func (h *Holder) ForgetSpareDamage() {
	for c := range h.Index.Damage() {
		if !h.holds(c) {
			h.Index.SetDamage(c, nil)
		}
	}
}

// superfluous reports whether a stray has nothing that the container which counts
// lacks. That one is read for it: a spare copy may be the last good one.
func (h *Holder) superfluous(ctx context.Context, c peer.Container) bool {
	s := h.ledger.Synchron(c.Synchron)
	if s == nil || s.Length == 0 {
		return true
	}
	part := peer.Part{Disk: s.Holders[c.Component], Component: c.Component}
	ctx, cancel := context.WithTimeout(ctx, scrubTimeout)
	defer cancel()
	request := &peer.ScrubRequest{Synchron: s.ID, Parts: []peer.Part{part}, Length: s.Length}
	if counted, err := peer.Scrub.Call(ctx, h.router, h.ledger.Map().NodeOf(part.Disk), request); err == nil && counted.GoodFragments >= s.Blocks {
		return true
	}
	good, _, err := h.Scan(c, s.Length)
	return err == nil && good == 0 && ctx.Err() == nil
}
