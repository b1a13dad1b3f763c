package access

import (
	"context"
	"time"

	"github.com/planaria-backup/planaria/internal/activity"
	"github.com/planaria-backup/planaria/internal/api"
	"github.com/planaria-backup/planaria/internal/block"
	"github.com/planaria-backup/planaria/internal/catalog"
	"github.com/planaria-backup/planaria/internal/upload"
	"github.com/planaria-backup/planaria/supernode"
)

// renewal is how often a lease is renewed.
const renewal = 10 * time.Second

// Gateway is the upload.Gateway of a writer in this process, whose addresses and trees are taken on trust.
type Gateway struct{ *Access }

// Begin implements upload.Gateway.
func (g Gateway) Begin(ctx context.Context, name string, redundancy *int) (upload.Grant, error) {
	return g.begin(ctx, name, redundancy, g.Patience)
}

func (g Gateway) begin(ctx context.Context, name string, redundancy *int, patience time.Duration) (upload.Grant, error) {
	// A node that has just joined knows nothing yet.
	if _, err := upload.Retry(ctx, patience, func() (bool, error) { return true, g.Ledger.Reach(ctx, 1) }); err != nil {
		return upload.Grant{}, err
	}
	m := g.Ledger.Map()
	ticket := upload.Ticket{Redundancy: m.Redundancy}
	if redundancy != nil {
		ticket.Redundancy = *redundancy
	}
	if err := api.CheckName(name); err != nil {
		return upload.Grant{}, err
	}
	if err := api.CheckRedundancy(ticket.Redundancy, m.Cardinality); err != nil {
		return upload.Grant{}, err
	}
	lease, err := upload.Retry(ctx, patience, func() (catalog.Lease, error) { return catalog.BeginWrite.Propose(ctx, g.Ledger, name) })
	ticket.Lease, ticket.Epoch = uint64(lease.ID), lease.Epoch
	return upload.Grant{Ticket: ticket, AddressKey: g.Keys.Key(), Patience: g.Patience}, err
}

func terms(t upload.Ticket) supernode.Write {
	return supernode.Write{Epoch: t.Epoch, Writer: t.Lease, Redundancy: t.Redundancy}
}

// Duplicates implements upload.Gateway.
func (g Gateway) Duplicates(ctx context.Context, t upload.Ticket, offers []block.Offer) ([]bool, error) {
	return g.Blocks.Duplicates(ctx, terms(t), offers)
}

// Put implements upload.Gateway.
func (g Gateway) Put(ctx context.Context, t upload.Ticket, blocks []block.Packed) (block.Tally, error) {
	tally, err := g.Blocks.Put(ctx, terms(t), blocks)
	g.Board.Count(t.Lease, activity.Flow{New: tally.NewBytes}, 0)
	return tally, err
}

// Hold implements upload.Gateway.
func (g Gateway) Hold(ctx context.Context, t upload.Ticket) (uint64, error) {
	wait, cancel := context.WithTimeout(ctx, renewal)
	defer cancel()
	err := g.Ledger.Await(wait, func() bool { return g.Ledger.Map().Epoch > t.Epoch })
	if err != nil {
		_, err = catalog.Renew.Propose(ctx, g.Ledger, catalog.LeaseID(t.Lease))
	}
	return g.Ledger.Map().Epoch, err
}

// MoveOn implements upload.Gateway.
func (g Gateway) MoveOn(ctx context.Context, t upload.Ticket, pin block.Address) error {
	_, err := catalog.MoveOn.Propose(ctx, g.Ledger, catalog.Step{Lease: catalog.LeaseID(t.Lease), Epoch: t.Epoch, Pin: pin})
	return err
}

// record returns a stream as the catalog keeps it.
func (g Gateway) record(t upload.Ticket, s upload.Stream) catalog.Stream {
	stream := catalog.Stream{
		Tree: s.Tree, Size: s.Size, NewBytes: min(s.NewBytes, s.Size), StoredBytes: s.StoredBytes, Members: s.Members, Redundancy: t.Redundancy,
		Share: s.Share,
	}
	if s.Cause != "" {
		stream.Cause = g.Keys.Seal(nil, causeAddress(g.Keys, s.Tree), []byte(s.Cause))
	}
	return stream
}

// Commit implements upload.Gateway: first the number, then the root, and only then the catalog.
func (g Gateway) Commit(ctx context.Context, t upload.Ticket, s upload.Stream) (api.Backup, error) {
	lease := catalog.LeaseID(t.Lease)
	version, err := catalog.Reserve.Propose(ctx, g.Ledger, catalog.Reservation{Lease: lease, Epoch: t.Epoch, Stream: g.record(t, s), Lock: s.Lock})
	if err == nil && version.Root.IsZero() {
		var root block.Address
		if root, err = g.PutRoot(ctx, t.Epoch, version.RetentionRoot()); err == nil {
			version, err = catalog.Commit.Propose(ctx, g.Ledger, catalog.Commitment{Lease: lease, Root: root})
		}
		if err == nil && !s.Share { // a share's bytes were counted as they were written
			g.Board.Count(t.Lease, activity.Flow{BackedUp: s.Size}, 0)
		}
	}
	if err == nil && len(version.Former) > 0 { // its number was taken, and no root has the new one yet
		err = g.WriteRoots(ctx)
	}
	if err != nil {
		return api.Backup{}, err
	}
	return g.Describe(version), nil
}

// Release implements upload.Gateway.
func (g Gateway) Release(ctx context.Context, t upload.Ticket) error {
	_, err := catalog.Release.Propose(ctx, g.Ledger, []catalog.LeaseID{catalog.LeaseID(t.Lease)})
	return err
}
