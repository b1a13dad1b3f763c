package holder

import (
	"context"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/planaria-backup/planaria/internal/errcode"
	"github.com/planaria-backup/planaria/internal/fair"
	"github.com/planaria-backup/planaria/internal/ledger"
	"github.com/planaria-backup/planaria/internal/rpc"
	"github.com/planaria-backup/planaria/supernode/internal/index"
	"github.com/planaria-backup/planaria/supernode/internal/peer"
	"github.com/planaria-backup/planaria/synchron"
)

// writerLife is how long a container stays open with no append, in case its initiator has died.
const writerLife = 10 * time.Minute

// writers is the containers that are open for appending.
type writers struct {
	disks  *Disks
	index  *index.Index
	ledger *ledger.Ledger

	mu   sync.Mutex
	open map[peer.Container]*writer
}

type writer struct {
	*synchron.Writer
	// A repeated message may arrive beside its original.
	appending, syncing fair.Mutex
	used               time.Time
}

func errClosed(id synchron.ID) error {
	return errcode.Stale.Errorf("synchron %x is not open at that offset", id)
}

func (ws *writers) append(ctx context.Context, r *peer.AppendRequest) (*rpc.Empty, error) {
	if len(r.Parts) == 0 || len(r.Chunks) != len(r.Parts) {
		return nil, errcode.Invalid.Errorf("an append has %d parts and %d chunks", len(r.Parts), len(r.Chunks))
	}
	entries, err := parseEntries(r.Parts[0].Of(r.Synchron).Name, r.Chunks[0], r.Offset)
	if err != nil {
		return nil, err
	}
	if err := ws.disks.Admit(shared(ctx), r.Parts, fair.Work{Bytes: int64(len(r.Chunks[0]))}); err != nil {
		return nil, err
	}
	for i, part := range r.Parts {
		if err := ws.appendTo(part.Of(r.Synchron), r, r.Chunks[i]); err != nil {
			return nil, ws.disks.Blame(part.Disk, err)
		}
	}
	return &rpc.Empty{}, ws.index.Add(r.Synchron, peer.Range{Start: r.Offset, End: r.Offset + int64(len(r.Chunks[0]))}, entries)
}

func parseEntries(name synchron.Name, records []byte, offset int64) ([]index.Entry, error) {
	var entries []index.Entry
	for len(records) > 0 {
		r, ok := name.Parse(records, offset)
		if !ok || r.Size() > len(records) {
			return nil, errcode.Invalid.Errorf("an append to synchron %x has a bad record at %d", name.Synchron, offset)
		}
		entries = append(entries, index.Entry{Record: r, Offset: offset})
		records, offset = records[r.Size():], offset+int64(r.Size())
	}
	return entries, nil
}

func (ws *writers) appendTo(c peer.Container, r *peer.AppendRequest, records []byte) error {
	w := ws.get(c)
	if w == nil && r.Offset == synchron.Start {
		// A late repeat would put a container that nobody syncs in the place of one that is lost.
		if s := ws.ledger.Synchron(c.Synchron); s != nil && (s.Sealed || s.Length > 0) {
			return errClosed(c.Synchron)
		}
		ws.closeFinished()
		disk, err := ws.disks.Get(c.Disk)
		if err != nil {
			return err
		}
		created, err := disk.Create(c.Name, r.Prefix)
		if err != nil {
			return err
		}
		w = &writer{Writer: created, used: time.Now()}
		ws.mu.Lock()
		ws.open[c] = w
		ws.mu.Unlock()
	}
	if w == nil {
		return errClosed(c.Synchron)
	}
	w.appending.Lock()
	defer w.appending.Unlock()
	if w.Size() != r.Offset {
		return errClosed(c.Synchron)
	}
	return w.Append(records, r.Urgency)
}

func (ws *writers) get(c peer.Container) *writer {
	ws.mu.Lock()
	defer ws.mu.Unlock()
	w := ws.open[c]
	if w != nil {
		w.used = time.Now()
	}
	return w
}

func (ws *writers) sync(ctx context.Context, r *peer.SyncRequest) (*rpc.Empty, error) {
	ctx = shared(ctx)
	if err := ws.disks.Admit(ctx, r.Parts, fair.Work{Seeks: 1}); err != nil {
		return nil, err
	}
	var g errgroup.Group
	for _, part := range r.Parts {
		g.Go(func() error {
			w := ws.get(part.Of(r.Synchron))
			if w == nil || w.Size() < r.Length {
				return errClosed(r.Synchron)
			}
			w.syncing.Lock()
			defer w.syncing.Unlock()
			return ws.disks.Blame(part.Disk, ws.disks.Scheduler(part.Disk).Sync(ctx, w.Sync))
		})
	}
	return &rpc.Empty{}, g.Wait()
}

func (ws *writers) closeFinished() {
	next := ws.ledger.NextID() // first, so that a synchron opened meanwhile does not look dropped
	ws.closeIf(func(c peer.Container, w *writer) bool {
		// Closing would wait for a sync that is under way, and this append to another disk with it.
		if !w.syncing.TryLock() {
			return false
		}
		defer w.syncing.Unlock()
		s := ws.ledger.Synchron(c.Synchron)
		return s == nil && uint64(c.Synchron) < next || s != nil && s.Sealed || time.Since(w.used) > writerLife
	})
}

func (ws *writers) closeIf(finished func(peer.Container, *writer) bool) {
	var closing []*writer
	ws.mu.Lock()
	for c, w := range ws.open {
		if finished(c, w) {
			closing = append(closing, w)
			delete(ws.open, c)
		}
	}
	ws.mu.Unlock()
	for _, w := range closing {
		w.Close()
	}
}
