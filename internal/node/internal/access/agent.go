package access

import (
	"context"
	"errors"
	"fmt"
	"strings"

	"github.com/planaria-backup/planaria/dedup"
	"github.com/planaria-backup/planaria/internal/api"
	"github.com/planaria-backup/planaria/internal/block"
	"github.com/planaria-backup/planaria/internal/buffers"
	"github.com/planaria-backup/planaria/internal/catalog"
	"github.com/planaria-backup/planaria/internal/errcode"
	"github.com/planaria-backup/planaria/internal/ledger"
	"github.com/planaria-backup/planaria/internal/upload"
)

const (
	maxTreeDepth  = 64
	maxRemembered = 1 << 18
)

// agent is the upload.Gateway of a writer that is trusted with nothing.
type agent struct {
	Gateway
	allowed func(name string) bool
}

// Agent returns a Gateway for a writer that may add to the allowed names.
func (a *Access) Agent(allowed func(name string) bool) upload.Gateway {
	return agent{Gateway{a}, allowed}
}

func (a agent) permit(name string) error {
	// The leases of shares and tapes have names that no backup can have.
	if !a.allowed(name) || strings.HasPrefix(name, "/") {
		return errcode.Forbidden.Errorf("the token does not cover that backup's name")
	}
	return nil
}

// check refuses a ticket that is not for a live lease of the writer's.
func (a agent) check(ctx context.Context, t upload.Ticket) error {
	if err := api.CheckRedundancy(t.Redundancy, a.Ledger.Map().Cardinality); err != nil {
		return err
	}
	look := func(v *ledger.View) error {
		lease, err := catalog.FindLease(v, catalog.LeaseID(t.Lease))
		if err != nil {
			return err
		}
		if lease.Epoch == 0 || t.Epoch > a.Ledger.Map().Epoch {
			return errcode.Invalid.Errorf("the ticket does not match its lease")
		}
		return a.permit(lease.Name)
	}
	if a.Ledger.Read(look) == nil {
		return nil
	}
	// The lease may have been given by a node that is further on.
	if err := a.Ledger.Barrier(ctx); err != nil {
		return err
	}
	return a.Ledger.Read(look)
}

func (a agent) Begin(ctx context.Context, name string, redundancy *int) (upload.Grant, error) {
	if err := a.permit(name); err != nil {
		return upload.Grant{}, err
	}
	return a.begin(ctx, name, redundancy, 0) // an agent does better to try another node
}

func (a agent) Duplicates(ctx context.Context, t upload.Ticket, offers []block.Offer) ([]bool, error) {
	if len(offers) > upload.MaxBlocks {
		return nil, errcode.Invalid.Errorf("%d blocks in one call is past the limit of %d", len(offers), upload.MaxBlocks)
	}
	if err := a.check(ctx, t); err != nil {
		return nil, err
	}
	return a.Gateway.Duplicates(ctx, t, offers)
}

// Put checks each block against its address: a false one would be taken as a duplicate by every later backup.
func (a agent) Put(ctx context.Context, t upload.Ticket, blocks []block.Packed) (block.Tally, error) {
	if err := a.check(ctx, t); err != nil {
		return block.Tally{}, err
	}
	buffer := buffers.Get(block.MaxPacked)
	packed, plain := 0, 0
	for i := range blocks {
		b, err := a.Keys.Unpack(buffer, blocks[i].Address, blocks[i].Bytes)
		packed, plain = packed+len(blocks[i].Bytes), plain+len(b.Data)
		if err == nil && (i >= upload.MaxBlocks || max(packed, plain) > upload.MaxBytes) {
			err = errors.New("it is past the limit of one call")
		}
		if err != nil {
			return block.Tally{}, errcode.Invalid.Errorf("block %.12s is refused: %w", blocks[i].Address, err)
		}
		blocks[i].Plain = len(b.Data)
	}
	buffers.Put(buffer)
	return a.Gateway.Put(ctx, t, blocks)
}

func (a agent) Hold(ctx context.Context, t upload.Ticket) (uint64, error) {
	if err := a.check(ctx, t); err != nil {
		return 0, err
	}
	return a.Gateway.Hold(ctx, t)
}

func (a agent) MoveOn(ctx context.Context, t upload.Ticket, pin block.Address) error {
	if err := a.check(ctx, t); err != nil {
		return err
	}
	if !pin.IsZero() {
		// No run reclaims anything while the lease is behind, so nothing need be marked.
		if err := a.checkTree(ctx, pin, a.Blocks.Require); err != nil {
			return err
		}
	}
	return a.Gateway.MoveOn(ctx, t, pin)
}

func (a agent) Commit(ctx context.Context, t upload.Ticket, s upload.Stream) (api.Backup, error) {
	if err := a.checkStream(ctx, t, s); err != nil {
		return api.Backup{}, err
	}
	return a.Gateway.Commit(ctx, t, s)
}

// checkStream refuses a stream that is not whole, or not as it is described.
func (a agent) checkStream(ctx context.Context, t upload.Ticket, s upload.Stream) error {
	if s.Size <= 0 || s.Members < 0 || s.NewBytes < 0 || s.StoredBytes < 0 || len(s.Cause) > upload.MaxCause || !s.Tree.HasPointers() {
		return errcode.Invalid.Errorf("the description of the stream is malformed")
	}
	if err := a.check(ctx, t); err != nil {
		return err
	}
	// The agent may never have offered these blocks, and then no marker keeps them yet.
	if err := a.checkTree(ctx, s.Tree, a.Blocks.Keep); err != nil {
		return err
	}
	tree, err := dedup.Open(ctx, a.Blocks, s.Tree)
	if err != nil {
		return err
	}
	if tree.Size() != s.Size {
		return errcode.Invalid.Errorf("the stream has %d bytes, not %d", tree.Size(), s.Size)
	}
	return nil
}

func (a agent) Release(ctx context.Context, t upload.Ticket) error {
	err := a.check(ctx, t)
	if errors.Is(err, errcode.Expired) {
		return nil
	}
	if err != nil {
		return err
	}
	return a.Gateway.Release(ctx, t)
}

// requirement fails unless some blocks are stored.
type requirement func(context.Context, []block.Address) error

// checkTree refuses a tree of which any block is not stored.
func (a agent) checkTree(ctx context.Context, root block.Address, require requirement) error {
	if err := a.Ledger.Barrier(ctx); err != nil {
		return err
	}
	err := a.checkBlocks(ctx, []block.Address{root}, require, map[block.Address]bool{}, 0)
	if errcode.Of(err) == errcode.Damaged {
		return errcode.Invalid.Errorf("the tree has a block that was never sent, or has been lost since: send the stream again (%w)", err)
	}
	return err
}

func (a agent) checkBlocks(ctx context.Context, addresses []block.Address, require requirement, checked map[block.Address]bool, depth int) error {
	if depth > maxTreeDepth {
		return errcode.Invalid.Errorf("the tree is deeper than %d", maxTreeDepth)
	}
	for _, address := range addresses {
		if !address.HasPointers() || checked[address] {
			continue
		}
		want := []block.Want{{Address: address}}
		if err := errors.Join(a.Blocks.Fetch(ctx, want), want[0].Err); err != nil {
			return fmt.Errorf("read the tree: %w", err)
		}
		if err := a.checkBlocks(ctx, want[0].Block.Pointers, require, checked, depth+1); err != nil {
			return err
		}
		if len(checked) >= maxRemembered {
			clear(checked)
		}
		checked[address] = true
	}
	return require(ctx, addresses)
}
