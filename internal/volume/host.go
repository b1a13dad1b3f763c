package volume

import (
	"context"
	"time"

	"golang.org/x/sync/semaphore"

	"github.com/planaria-backup/planaria/dedup"
	"github.com/planaria-backup/planaria/fpn"
	"github.com/planaria-backup/planaria/internal/activity"
	"github.com/planaria-backup/planaria/internal/block"
	"github.com/planaria-backup/planaria/internal/catalog"
	"github.com/planaria-backup/planaria/internal/ledger"
	"github.com/planaria-backup/planaria/internal/overlay"
	"github.com/planaria-backup/planaria/internal/rpc"
	"github.com/planaria-backup/planaria/internal/upload"
	"github.com/planaria-backup/planaria/supernode"
)

// Config is the parts of a node that volumes use.
type Config struct {
	Ledger  *ledger.Ledger
	Router  *rpc.Router
	Blocks  supernode.Blocks
	Keys    *block.Keys
	Gateway upload.Gateway
	// Source returns one that waits for the blocks that are only out of reach.
	Source func() dedup.Source
	// Budget bounds the node's unacknowledged blocks.
	Budget *semaphore.Weighted
	// Patience is how long to retry while the store is unavailable.
	Patience func() time.Duration
	// WriteRoots puts the catalog's changes on the disks. It follows every command that sets an anchor.
	WriteRoots func(context.Context) error
	// Board counts what goes in and out.
	Board *activity.Board
}

// Host is one node's way to volumes.
type Host struct {
	Config
	limits *overlay.Limits
}

// NewHost returns a Host.
func NewHost(c Config) *Host { return &Host{Config: c, limits: overlay.NewLimits()} }

// Fetch reads blocks. With Limits, it makes the Host an overlay.Source.
func (h *Host) Fetch(ctx context.Context, wants []block.Want) error {
	return h.Source().Fetch(ctx, wants)
}

// Limits is shared by all of the node's open files.
func (h *Host) Limits() *overlay.Limits { return h.limits }

// Owner returns the node that has claimed an anchor, as far as this one has heard, or zero if that node is not up.
func (h *Host) Owner(id catalog.AnchorID) (owner fpn.NodeID, _ error) {
	err := h.Ledger.Read(func(v *ledger.View) error {
		claim, _ := catalog.FindClaim(v, id)
		if member, present := h.Ledger.Map().Members[claim.Node]; present && !member.Down {
			owner = claim.Node
		}
		return nil
	})
	return owner, err
}

// Claim takes an anchor over. When it returns, this node's ledger has all that
// earlier owners have published. The caller must close the Volume.
func (h *Host) Claim(ctx context.Context, id catalog.AnchorID) (*Volume, error) {
	return h.claim(ctx, id, catalog.TakeOver)
}

// ClaimAgain is Claim, but fails with errcode.Stale if another node has the anchor.
func (h *Host) ClaimAgain(ctx context.Context, id catalog.AnchorID) (*Volume, error) {
	return h.claim(ctx, id, catalog.TakeBack)
}

func (h *Host) claim(ctx context.Context, id catalog.AnchorID, take ledger.Op[catalog.Claim, catalog.Succession]) (*Volume, error) {
	succession, err := upload.Retry(ctx, h.Patience(), func() (catalog.Succession, error) {
		return take.Propose(ctx, h.Ledger, catalog.Claim{AnchorID: id, Node: h.Router.Self()})
	})
	// An earlier owner may have died between its last command and that command's root.
	if err == nil {
		err = tolerateFull(h.WriteRoots(ctx))
	}
	if err != nil {
		return nil, err
	}
	// An earlier owner that is cut off may go on answering reads for this long.
	if len(h.Ledger.Map().Members) > 1 {
		select {
		case <-time.After(trustTime):
		case <-ctx.Done():
			return nil, context.Cause(ctx)
		}
	}
	return newVolume(ctx, h, succession), nil
}
