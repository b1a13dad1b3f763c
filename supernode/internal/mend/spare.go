package mend

import (
	"cmp"
	"context"

	"github.com/planaria-backup/planaria/internal/buffers"
	"github.com/planaria-backup/planaria/internal/ledger"
	"github.com/planaria-backup/planaria/supernode/internal/peer"
	"github.com/planaria-backup/planaria/supernode/internal/stripe"
)

// withSpares adds to a source the good records of the spare containers that arriving
// parts will displace: they may be the last. Doubt is set if a spare may have more.
func (m *Mender) withSpares(ctx context.Context, s *ledger.Synchron, parts []peer.Part, source stripe.Source) (_ stripe.Source, doubt error) {
	disks := m.holder.For(ctx)
	for _, part := range parts {
		if s.Holders[part.Component] == part.Disk {
			continue
		}
		c, counted := part.Of(s.ID), source
		good, damage, err := disks.Scan(c, s.Length)
		if doubt = cmp.Or(doubt, err); good == 0 || err != nil {
			continue
		}
		source = func(component int, buffer []byte, offset int64) ([]byte, error) {
			if component != int(c.Component) {
				return counted(component, buffer, offset)
			}
			scratch := buffers.Get(len(buffer))
			defer buffers.Put(scratch)
			theirs, err := counted(component, scratch, offset)
			if err != nil {
				return nil, err
			}
			ours, err := disks.ReadInto(c, buffer, offset)
			if err != nil {
				return nil, err
			}
			return patch(buffer[:max(len(ours), len(theirs))], theirs, offset, damage), nil
		}
	}
	return source, doubt
}

// patch fills the damaged ranges of data from another copy. Both begin at offset.
func patch(data, other []byte, offset int64, damage peer.Ranges) []byte {
	for _, r := range damage {
		if start, end := max(r.Start-offset, 0), min(r.End-offset, int64(len(other))); start < end {
			copy(data[start:end], other[start:end])
		}
	}
	return data
}
