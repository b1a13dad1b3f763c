package live

import (
	"time"

	"github.com/planaria-backup/planaria/internal/share/fsop"
	"github.com/planaria-backup/planaria/internal/share/internal/fstree"
	"github.com/planaria-backup/planaria/internal/share/internal/lru"
)

// receiptLife keeps a client that numbers its requests afresh from being taken
// for one that repeats them. It starts again with a claim, so an outage does not count.
const receiptLife = 15 * time.Minute

// receipt is a request that has succeeded.
type receipt struct {
	file  fsop.ID
	noted time.Time
}

// repeats recognises retransmissions.
type repeats struct {
	// changes has the tree's receipts. Those of writes are only here: under a new claim a write must be done again.
	changes, writes *lru.Cache[fsop.Tag, receipt]
}

func newRepeats() *repeats {
	return &repeats{
		changes: lru.New[fsop.Tag, receipt](fstree.MinReceipts), writes: lru.New[fsop.Tag, receipt](fstree.MinReceipts),
	}
}

func (p *repeats) noteChange(r fstree.Receipt) {
	p.changes.Put(r.Tag, receipt{fsop.ID{Number: r.File}, time.Now()}, 1)
}

// once runs a change unless it has succeeded before.
func (s *Share) once(r *fsop.Request, run func() (fsop.Reply, error)) (fsop.Reply, error) {
	if r.Tag == (fsop.Tag{}) {
		return run()
	}
	done := s.repeats.changes
	if r.Op == fsop.Write {
		done = s.repeats.writes
	}
	if earlier, found := done.Get(r.Tag); found && time.Since(earlier.noted) < receiptLife {
		return fsop.Reply{ID: earlier.file, Stable: r.Stable}, nil
	}
	reply, err := run()
	if err == nil {
		done.Put(r.Tag, receipt{reply.ID, time.Now()}, 1)
	}
	return reply, err
}

func (s *Share) addReceipt(fs *fstree.FS, r *fsop.Request, file fsop.ID) error {
	if r.Tag == (fsop.Tag{}) {
		return nil
	}
	return fs.AddReceipt(s.life, fstree.Receipt{Tag: r.Tag, File: file.Number})
}
