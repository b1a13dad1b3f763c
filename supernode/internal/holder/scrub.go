package holder

import (
	"context"
	"errors"

	"github.com/planaria-backup/planaria/fpn"
	"github.com/planaria-backup/planaria/internal/errcode"
	"github.com/planaria-backup/planaria/internal/fair"
	"github.com/planaria-backup/planaria/supernode/internal/peer"
	"github.com/planaria-backup/planaria/synchron"
)

func (h *Holder) scrub(ctx context.Context, r *peer.ScrubRequest) (*peer.ScrubResponse, error) {
	if err := h.ready(); err != nil {
		return nil, err
	}
	if fair.TagOf(ctx).Class != fair.Rebuild {
		ctx = fair.WithClass(ctx, fair.Scrub)
	}
	response := &peer.ScrubResponse{}
	for _, part := range r.Parts {
		if ctx.Err() != nil {
			return nil, context.Cause(ctx)
		}
		good, damage, err := h.For(ctx).Scan(part.Of(r.Synchron), r.Length)
		if errors.Is(err, errcode.Format) {
			return nil, err
		}
		if err != nil && !h.present(part.Disk) {
			continue // the whole disk is out, and the survey says so
		}
		// An open synchron may have grown past what was read.
		for _, known := range h.Index.DamageOf(part.Of(r.Synchron)) {
			if known.End > r.Length {
				damage = damage.Union(peer.Range{Start: max(known.Start, r.Length), End: known.End})
			}
		}
		h.Index.SetDamage(part.Of(r.Synchron), damage)
		response.GoodFragments += good
		response.ReadBytes += r.Length
	}
	return response, nil
}

func (d *Disks) present(id fpn.DiskID) bool {
	disk, err := d.Get(id)
	return err == nil && disk.Present() == nil
}

// Inspect enters the damage of a container whose header tells of holes, or cannot tell.
func (h *Holder) Inspect(c peer.Container, length int64) {
	if reader, _ := h.open(c); reader != nil {
		if reader.Close(); reader.Intact && !reader.Holes {
			return
		}
	}
	if _, damage, err := h.Scan(c, length); !errors.Is(err, errcode.Format) && h.present(c.Disk) {
		h.Index.AddDamage(c, damage...)
	}
}

// recallHoles gives a new index the holes that repairs have left on a disk.
func (h *Holder) recallHoles(disk fpn.DiskID, listed map[synchron.Name]int64) {
	if h.Index.Inspected(disk) {
		return
	}
	generation := h.Index.Generation()
	for name := range listed {
		if c, s := (peer.Container{Disk: disk, Name: name}), h.ledger.Synchron(name.Synchron); s != nil && s.Sealed && h.holds(c) {
			h.Inspect(c, s.Length)
		}
	}
	if h.present(disk) && h.Index.Generation() == generation {
		h.Index.SetInspected(disk)
	}
}

// Scan reads a container up to length, and returns the count of good fragments and
// everything else. That is all of one that cannot be opened, whatever the error.
// After any error, some of the damage may only have been unreadable.
func (d *Disks) Scan(c peer.Container, length int64) (good int64, damage peer.Ranges, err error) {
	reader, err := d.open(c)
	if reader == nil {
		return 0, peer.Ranges{{End: length}}, err
	}
	reader.Close()
	var bad []peer.Range
	if !reader.Intact {
		bad = append(bad, peer.Range{End: synchron.Start})
	}
	st := d.Stripe(c.Synchron, []peer.Part{{Disk: c.Disk, Component: c.Component}}, synchron.Start, length)
	defer st.Close()
	st.ReadAhead(d.Window(c.Disk))
	goodEnd := int64(synchron.Start)
	for st.Next() {
		if st.Fragment(int(c.Component)) != nil {
			if st.Offset > goodEnd {
				bad = append(bad, peer.Range{Start: goodEnd, End: st.Offset})
			}
			good, goodEnd = good+1, st.Offset+int64(st.Record.Size())
		}
	}
	if st.Doubt() != nil {
		d.trouble(c.Disk)
	}
	return good, damage.Union(append(bad, peer.Range{Start: goodEnd, End: length})...), st.Doubt()
}
