package sim

import (
	"bytes"
	"context"
	"io"
	"strings"
	"sync"
	"time"

	"github.com/planaria-backup/planaria/fpn"
	"github.com/planaria-backup/planaria/internal/api"
	"github.com/planaria-backup/planaria/internal/errcode"
	"github.com/planaria-backup/planaria/internal/rpc"
)

// sever sets clients to work, and then harms the network for a while.
func (w *world) sever(d dice, most time.Duration, harm, heal func()) bool {
	w.wounds.troubled.Store(true)
	w.busy(d)
	harm()
	w.after(d.upTo(most), heal)
	return true
}

func partition(w *world, d dice) bool {
	var sides [2][]string
	all := w.where(every)
	for i, at := range d.Perm(len(all)) {
		side := min(i, d.IntN(3), 1)
		sides[side] = append(sides[side], all[at].Name)
	}
	w.logf("partition %v", sides)
	return w.sever(d, 20*time.Second, func() { w.cluster.Net.Partition(sides[0], sides[1]) }, w.cluster.Net.Heal)
}

func oneWay(w *world, d dice) bool {
	one, outward, block := w.choose(d, every), d.chance(0.5), pick(d, w.cluster.Net.Cut, w.cluster.Net.Bar)
	return w.sever(d, 20*time.Second, func() {
		for _, other := range w.where(func(m *machine) bool { return m != one && d.chance(0.7) }) {
			from, to := other.Name, one.Name
			if outward {
				from, to = to, from
			}
			w.logf("no way from %s to %s", from, to)
			block(from, to)
		}
	}, w.cluster.Net.Heal)
}

// pause lets a node come back with work that it began under an older composition, epoch or leader.
// A long one outlasts a writer's lease, and is waited out.
func pause(w *world, d dice) bool {
	m, long := w.choose(d, every), d.chance(0.15)
	w.logf("pausing %s", m.Name)
	w.sever(d, 20*time.Second, func() { w.cluster.Net.Pause(m.Name) }, func() { w.cluster.Net.Resume(m.Name) })
	if long {
		w.endings[len(w.endings)-1].at = time.Now().Add(55 * time.Second)
		w.launch(d.fork(), 6, 10*time.Second)
		w.pass(56 * time.Second)
	}
	return true
}

func resetConnections(w *world, d dice) bool {
	w.busy(d)
	for range 5 {
		w.cluster.Net.Reset(w.choose(d, every).Name, w.choose(d, every).Name)
		time.Sleep(d.upTo(50 * time.Millisecond))
	}
	return true
}

func unreliableCalls(w *world, d dice) bool {
	return w.upset(d, pick(d, "", "", "supernode.", "supernode.", "cluster.append", "raft.", "gc.", "share."))
}

// upset makes some of the calls to the methods with a prefix go wrong for a while.
func (w *world) upset(d dice, methods string) bool {
	mood := &mood{dice: d.fork(), share: pick(d, 0.03, 0.1, 0.3), lateness: pick(d, 100*time.Millisecond, 3*time.Second, 20*time.Second)}
	mood.mishaps = []mishap{requestLost, answerLost, requestSlow, answerSlow, abandoned, repeated, repeated}
	mood.methods = methods
	w.logf("%v of the calls to %q go wrong, by up to %v", mood.share, mood.methods, mood.lateness)
	w.courier.set(mood)
	// The clients seldom run gc, and its calls are few.
	if through := w.choose(d, running); methods == "gc." || d.chance(0.3) {
		options := api.CollectOptions{Full: d.chance(0.5)}
		w.clients.Go(func() {
			report, err := collect(through, options)
			w.logf("gc freed %d blocks: %v", report.FreedBlocks, err)
		})
	}
	return w.sever(d, 15*time.Second, func() {}, func() { w.courier.set(nil) })
}

// staleWriter holds up the news that a write is synced, while one of its disks or nodes is retired.
func staleWriter(w *world, d dice) bool {
	w.wounds.troubled.Store(true)
	w.courier.set(&mood{dice: d.fork(), share: 1, methods: "supernode.sync", mishaps: []mishap{answerSlow}, least: 4 * time.Second, lateness: time.Second})
	w.launch(d.fork(), 4, 20*time.Millisecond)
	time.Sleep(100 * time.Millisecond)
	w.courier.set(nil)
	retired := retireDisk(w, d) || retire(w, d)
	w.pass(5 * time.Second)
	return retired
}

// courier carries the calls between nodes. The streams below it never lose or repeat anything.
type courier struct {
	// late has the calls that their callers no longer wait for.
	late sync.WaitGroup
	// count is told of each mishap.
	count func(string, int)
	mu    sync.Mutex
	mood  *mood
}

type mood struct {
	dice
	methods string
	share   float64
	mishaps []mishap
	// A delay is least, and up to lateness more.
	least, lateness time.Duration
}

type mishap int

const (
	none mishap = iota
	requestLost
	answerLost
	requestSlow
	answerSlow
	// abandoned arrives after its caller has been told that it failed.
	abandoned
	repeated
)

func (c *courier) set(m *mood) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.mood = m
}

func (c *courier) roll(method string) (mishap, time.Duration) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if m := c.mood; m != nil && strings.HasPrefix(method, m.methods) && m.chance(m.share) {
		return pick(m.dice, m.mishaps...), m.least + m.upTo(m.lateness)
	}
	return none, 0
}

func (c *courier) intercept(inner rpc.Transport) rpc.Transport { return route{c, inner} }

type route struct {
	*courier
	inner rpc.Transport
}

var errLost = errcode.Unavailable.Errorf("the call was lost")

func (r route) RoundTrip(ctx context.Context, to fpn.NodeID, method string, request rpc.Frame, read func(io.Reader) error) error {
	what, delay := r.roll(method)
	if family, _, _ := strings.Cut(method, "."); what == repeated {
		r.count("calls repeated: "+family, 1)
	} else if what != none {
		r.count("calls lost or late: "+family, 1)
	}
	wait := func() error {
		select {
		case <-time.After(delay):
			return nil
		case <-ctx.Done():
			return errLost
		}
	}
	discard := func(answer io.Reader) error {
		_, err := io.Copy(io.Discard, answer)
		return err
	}
	if what == abandoned || what == repeated {
		again := rpc.Frame{bytes.Join(request, nil)}
		r.late.Go(func() {
			time.Sleep(delay)
			_ = r.inner.RoundTrip(context.Background(), to, method, again, discard)
		})
	}
	switch what {
	case requestLost, abandoned:
		return errLost
	case answerLost:
		_ = r.inner.RoundTrip(ctx, to, method, request, discard)
		return errLost
	case requestSlow:
		if err := wait(); err != nil {
			return err
		}
	case answerSlow:
		if err := r.inner.RoundTrip(ctx, to, method, request, read); err != nil {
			return err
		}
		return wait()
	}
	return r.inner.RoundTrip(ctx, to, method, request, read)
}
