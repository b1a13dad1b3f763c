package access

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/planaria-backup/planaria/dedup"
	"github.com/planaria-backup/planaria/internal/activity"
	"github.com/planaria-backup/planaria/internal/api"
	"github.com/planaria-backup/planaria/internal/block"
	"github.com/planaria-backup/planaria/internal/catalog"
	"github.com/planaria-backup/planaria/internal/errcode"
	"github.com/planaria-backup/planaria/internal/ledger"
	"github.com/planaria-backup/planaria/internal/pace"
	"github.com/planaria-backup/planaria/internal/ship"
	"github.com/planaria-backup/planaria/internal/upload"
)

const rootTimeout = 30 * time.Second

// uncached reads the disks, and never what the node remembers of them.
type uncached struct{ *Access }

func (u uncached) Fetch(ctx context.Context, wants []block.Want) error {
	return patientSource{u.Access, u.Patience}.await(ctx, u.Blocks.Fetch, wants)
}

// receiver is an agent that may keep its versions' numbers and times.
type receiver struct {
	agent
	copier func(v *ledger.View, name string) catalog.Copier
}

// ReceiverFor returns the way in for copies to the allowed names. Copier says who brings them.
func (a *Access) ReceiverFor(allowed func(name string) bool, copier func(v *ledger.View, name string) catalog.Copier) ship.Receiver {
	return receiver{agent{Gateway{a}, allowed}, copier}
}

// Put obeys the limit of a copier in this process, whose blocks meet no wire.
func (r receiver) Put(ctx context.Context, t upload.Ticket, blocks []block.Packed) (block.Tally, error) {
	if err := pace.Wait(ctx, ship.PackedBytes(blocks)); err != nil {
		return block.Tally{}, err
	}
	return r.agent.Put(ctx, t, blocks)
}

func (r receiver) Compare(ctx context.Context, name string, originals []api.Original, follow bool) ([]api.Standing, error) {
	if err := api.CheckName(name); err != nil {
		return nil, err
	}
	if err := r.permit(name); err != nil {
		return nil, err
	}
	if len(originals) > api.MaxOriginals {
		return nil, errcode.Invalid.Errorf("%d versions in one call is past the limit of %d", len(originals), api.MaxOriginals)
	}
	if err := r.Ledger.Barrier(ctx); err != nil {
		return nil, err
	}
	if follow {
		// An earlier copier may have been stopped before its roots were written.
		if err := r.WriteRoots(ctx); err != nil {
			return nil, err
		}
	}
	standings, trailing := make([]api.Standing, len(originals)), catalog.Following{Name: name}
	err := r.Ledger.Read(func(v *ledger.View) error {
		now := catalog.ClockAt(v, r.Ledger.Now()).Latest()
		own := catalog.HasOwn(v, name)
		trailing.By = r.copier(v, name)
		for i, o := range originals {
			o, refusal := o.Normal()
			if refusal != nil {
				return refusal
			}
			switch standings[i] = catalog.Compare(v, name, o); {
			case standings[i].Presence == api.Lacking:
				refusal = trailing.By.Admit(v, name, o, now)
			case standings[i].Presence == api.Removed:
				// Another's copies say nothing of this copier's versions.
				if refusal = trailing.By.Owns(v, name, o.Version); refusal == nil && catalog.Trails(v, name, o, now) {
					refusal = errors.New("it is locked or held at the source, and its copy is in the trash: undelete that at the target")
				}
			case standings[i].Presence == api.Present && catalog.Trails(v, name, o, now):
				if refusal = trailing.By.MayProtect(v, name, o.Version); refusal == nil {
					trailing.Originals = append(trailing.Originals, o)
				}
			}
			standings[i].Own, standings[i].Refusal = own, errcode.ToWire(refusal).Message
		}
		return nil
	})
	if err == nil && follow && len(trailing.Originals) > 0 {
		_, err = catalog.Follow.Propose(ctx, r.Ledger, trailing)
	}
	if err == nil && follow {
		err = r.WriteRoots(ctx)
	}
	return standings, err
}

func (r receiver) CommitCopy(ctx context.Context, t upload.Ticket, s upload.Stream, o api.Original, want ship.Digest) (api.Backup, error) {
	o, err := o.Normal()
	if err != nil {
		return api.Backup{}, err
	}
	if err := r.checkStream(ctx, t, s); err != nil {
		return api.Backup{}, err
	}
	arrival := catalog.Arrival{Lease: catalog.LeaseID(t.Lease), Epoch: t.Epoch, Stream: r.record(t, s), Original: o}
	if got, err := r.readBack(ctx, arrival); err != nil {
		return api.Backup{}, fmt.Errorf("read the copy back: %w", err)
	} else if got != want {
		return api.Backup{}, errcode.Invalid.Errorf("the copy does not read back as its original does, and was not kept")
	}
	if err := r.Ledger.Read(func(v *ledger.View) error {
		lease, err := catalog.FindLease(v, arrival.Lease)
		arrival.By = r.copier(v, lease.Name)
		return err
	}); err != nil {
		return api.Backup{}, err
	}
	// Once it has its number, its root is written even if the copier has left.
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), rootTimeout)
	defer cancel()
	version, err := catalog.Import.Propose(ctx, r.Ledger, arrival)
	if err != nil {
		return api.Backup{}, err
	}
	if err := r.WriteRoots(ctx); err != nil {
		return api.Backup{}, err
	}
	if err := r.Ledger.Read(func(v *ledger.View) (err error) {
		version, err = catalog.Arrived(v, version)
		return err
	}); err != nil {
		return api.Backup{}, err
	}
	r.Board.Count(t.Lease, activity.Flow{BackedUp: s.Size}, 0)
	return r.Describe(version), nil
}

// readBack moves the lease on as it reads, since the copier cannot in the middle of its commit.
func (r receiver) readBack(ctx context.Context, a catalog.Arrival) (ship.Digest, error) {
	var mover sync.WaitGroup
	defer mover.Wait()
	ctx, end := context.WithCancelCause(ctx)
	defer end(nil)
	mover.Go(func() { end(r.followEpochs(ctx, a)) })
	var digest ship.Digest
	tree, err := dedup.Open(ctx, uncached{r.Access}, a.Stream.Tree)
	if err == nil {
		digest, err = ship.Sum(ctx, tree, a.Stream.Size)
	}
	if err != nil && ctx.Err() != nil {
		err = context.Cause(ctx)
	}
	return digest, err
}

func (r receiver) followEpochs(ctx context.Context, a catalog.Arrival) (err error) {
	for epoch := a.Epoch; err == nil; {
		if err = r.Ledger.Await(ctx, func() bool { return r.Ledger.Map().Epoch > epoch }); err == nil {
			epoch, err = upload.Retry(ctx, r.Patience, func() (uint64, error) { return catalog.PinArrival.Propose(ctx, r.Ledger, a) })
		}
	}
	return err
}
