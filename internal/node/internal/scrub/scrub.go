package scrub

import (
	"context"
	"log/slog"
	"time"

	"github.com/planaria-backup/planaria/internal/activity"
	"github.com/planaria-backup/planaria/internal/ledger"
	"github.com/planaria-backup/planaria/internal/node/internal/home"
	"github.com/planaria-backup/planaria/supernode"
	"github.com/planaria-backup/planaria/synchron"
)

const (
	// minRate is the slowest that a pass goes, in bytes a second. A large node goes faster, to finish in half the period.
	minRate      = 16 << 20
	saveInterval = time.Second
	pollInterval = time.Second
)

// Scrubber is one node's scrub.
type Scrubber struct {
	Home   home.Home
	Ledger *ledger.Ledger
	Store  *supernode.Store
	Board  *activity.Board
	Log    *slog.Logger
}

// Run scrubs until ctx ends.
func (s Scrubber) Run(ctx context.Context) {
	p := s.Home.ReadScrub()
	for sleep(ctx, pollInterval) {
		period := s.Ledger.Map().Settings.Effective().ScrubEvery
		if age := s.Ledger.Now().Sub(p.Began); !p.UnderWay && age.Abs() < period {
			continue
		}
		if !p.UnderWay {
			p = home.ScrubPosition{UnderWay: true, Began: s.Ledger.Now()}
		} else {
			s.Log.Info("the scrub goes on where it stopped", "after", uint64(p.After))
		}
		s.pass(ctx, &p, period)
		s.save(p)
	}
}

func (s Scrubber) pass(ctx context.Context, p *home.ScrubPosition, period time.Duration) {
	chain := s.Ledger.Synchrons()
	m := s.Ledger.Map()
	var total int64
	for _, one := range chain {
		total += one.Length * int64(len(one.Holders))
	}
	rate := max(minRate, 2*float64(total)/float64(max(len(m.Members), 1))/period.Seconds())
	entry := s.Board.Begin(activity.Task{Kind: activity.Scrub, Phase: "scheduled", Started: p.Began.UTC()})
	defer entry.End(time.Time{}, "", false)
	for saved := time.Now(); ; {
		id, bytes, err := s.Store.ScrubNext(ctx, chain, p.After)
		if ctx.Err() != nil {
			return
		}
		if err != nil {
			s.Log.Warn("cannot scrub a synchron", "synchron", uint64(id), "cause", err)
		}
		if p.After, p.UnderWay = id, id != 0; id == 0 {
			return
		}
		if time.Since(saved) > saveInterval {
			s.save(*p)
			entry.Advance(through(chain, id), total)
			saved = time.Now()
		}
		if !sleep(ctx, time.Duration(float64(bytes)/rate*float64(time.Second))) {
			return
		}
	}
}

// through returns the bytes of the synchrons up to one.
func through(chain []*ledger.Synchron, last synchron.ID) (bytes int64) {
	for _, one := range chain {
		if one.ID <= last {
			bytes += one.Length * int64(len(one.Holders))
		}
	}
	return bytes
}

func (s Scrubber) save(p home.ScrubPosition) {
	if err := s.Home.WriteScrub(p); err != nil {
		s.Log.Warn("cannot note the scrub's position", "cause", err)
	}
}

func sleep(ctx context.Context, d time.Duration) bool {
	select {
	case <-ctx.Done():
		return false
	case <-time.After(d):
		return true
	}
}
