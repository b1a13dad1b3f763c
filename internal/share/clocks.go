package share

import (
	"maps"
	"math/rand/v2"
	"sync"
	"time"

	"github.com/planaria-backup/planaria/fpn"
	"github.com/planaria-backup/planaria/internal/errcode"
)

// readingLife is how long a reading of another node's clock serves, since no two run at quite the same rate.
const readingLife = 30 * time.Second

// moment is a time on the monotonic clock of one process.
type moment struct {
	_       struct{} `cbor:",toarray"`
	Process uint64
	Elapsed time.Duration
}

// reading is what is known of another node's clock. It started no later than began, by this node's.
type reading struct {
	process      uint64
	began, taken time.Time
}

// clocks carries times between nodes without trusting their wall clocks. A time may come out early, but never late.
type clocks struct {
	process uint64
	began   time.Time

	mu     sync.Mutex
	others map[fpn.NodeID]reading
}

func newClocks() *clocks {
	return &clocks{process: rand.Uint64() | 1, began: time.Now(), others: map[fpn.NodeID]reading{}}
}

func (c *clocks) now() moment { return moment{Process: c.process, Elapsed: time.Since(c.began)} }

// own returns the time of a moment that another node has sent.
func (c *clocks) own(m moment) (time.Time, error) {
	if m.Process != c.process {
		return time.Time{}, errcode.Unavailable.Errorf("the call is not dated by the clock of the share's owner")
	}
	return c.began.Add(m.Elapsed), nil
}

// note takes in a node's answer. The one that has come fastest tells the most.
func (c *clocks) note(node fpn.NodeID, sent moment) {
	c.mu.Lock()
	defer c.mu.Unlock()
	now := time.Now()
	old, began := c.others[node], now.Add(-sent.Elapsed)
	if old.process != sent.Process || began.Before(old.began) || now.Sub(old.taken) > readingLife/2 {
		maps.DeleteFunc(c.others, func(_ fpn.NodeID, r reading) bool { return now.Sub(r.taken) > readingLife })
		c.others[node] = reading{sent.Process, began, now}
	}
}

// on returns a time as a node's clock has it, or zero if that has not been read lately.
func (c *clocks) on(node fpn.NodeID, t time.Time) moment {
	c.mu.Lock()
	defer c.mu.Unlock()
	r := c.others[node]
	if time.Since(r.taken) > readingLife {
		return moment{}
	}
	return moment{Process: r.process, Elapsed: t.Sub(r.began)}
}
