package sim

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/planaria-backup/planaria/internal/ledger"
	"github.com/planaria-backup/planaria/internal/node"
	"github.com/planaria-backup/planaria/test/internal/rig"
)

// Tally counts what has happened in a run, by name.
type Tally map[string]int

// world is one run. Only the goroutine that strikes the faults may use trees, wounds, furthest and endings.
type world struct {
	t         *testing.T
	cluster   *rig.Cluster
	shape     shape
	courier   *courier
	workloads []workload
	trees     *trees
	wounds    wounds
	furthest  *ledger.Ledger
	// recovered is set once a lone node has been rebuilt from its disks.
	recovered bool
	// endings undo the faults that are in force.
	endings []ending

	clients sync.WaitGroup
	// promised gets a value when a workload has a new promise.
	promised chan struct{}

	mu       sync.Mutex
	machines []*machine
	tally    Tally
}

type ending struct {
	at   time.Time
	undo func()
	// outage marks the return of a machine. Any other ends trouble with a disk or the network.
	outage bool
}

// Run runs one seed, and fails t if the product breaks a promise.
func Run(t *testing.T, seed uint64) Tally {
	s, list, d := plan(seed)
	w := &world{shape: s, trees: newTrees(), tally: Tally{}}
	w.courier = &courier{count: w.add}
	t.Log(Describe(seed))
	options := rig.Options{Seed: seed, Nodes: w.shape.nodes, Layout: w.shape.layout(), Cached: seed%4 == 0, Serve: func(_ int, o *node.ServeOptions) {
		o.Grace, o.UrgentGrace, o.ScrubEvery, o.CollectEvery = w.shape.grace, 2*time.Second, w.shape.scrubEvery, w.shape.collectEvery
		o.Intercept = w.courier.intercept
	}}
	rig.Run(t, options, func(t *testing.T, c *rig.Cluster) {
		w.t, w.cluster, w.promised = t, c, make(chan struct{}, 1)
		began, supernodes := time.Now(), len(c.Nodes[0].Ledger().Map().Network)
		defer w.close()
		for _, n := range c.Nodes {
			w.machines = append(w.machines, &machine{Node: n})
		}
		w.workloads = []workload{newBackups(w, d.fork()), newFiles(w), newTapes(w)}
		w.launch(d.fork(), 3, 50*time.Millisecond)
		w.pass(200 * time.Millisecond)
		w.keepImages()
		for _, f := range list {
			w.round(f, d.fork())
		}
		w.finish(d.fork())
		w.add("splits", max(0, len(w.ledger().Map().Network)-supernodes))
		w.add("simulated seconds", int(time.Since(began).Seconds()))
	})
	return w.tally
}

// round strikes one fault, which may outlast it, among the work of a few clients.
func (w *world) round(f fault, d dice) {
	during, after := d.fork(), d.fork()
	gap, probe := d.upTo(6*time.Second), d.chance(0.3)
	w.logf("next: %s", f.name)
	if f.strike(w, during) {
		w.add(f.name, 1)
	}
	w.audit()
	w.launch(after, 2, gap+1)
	if w.pass(gap); probe {
		w.probe(after)
	}
}

// busy sets clients to work, and returns while they are likely to be at it.
func (w *world) busy(d dice) {
	w.launch(d.fork(), 3, 20*time.Millisecond)
	time.Sleep(d.upTo(100 * time.Millisecond))
}

// launch starts some operations within a span of time.
func (w *world) launch(d dice, count int, within time.Duration) {
	for range count {
		own, load, delay := d.fork(), pick(d, w.workloads...), d.upTo(within)
		w.clients.Go(func() {
			time.Sleep(delay)
			load.operate(own)
		})
	}
}

// pass lets time go by, in which faults end and the operator looks after the machines.
func (w *world) pass(span time.Duration) {
	for until := time.Now().Add(span); ; {
		w.end(func(e ending) bool { return !e.at.After(time.Now()) })
		w.restart()
		w.stopIfFailed()
		if !time.Now().Before(until) {
			w.tidy()
			return
		}
		select {
		case <-time.After(min(time.Until(until), 200*time.Millisecond)):
		case <-w.promised:
			w.audit() // at once, before a repair can hide what was lacking
		}
	}
}

func (w *world) after(span time.Duration, undo func()) {
	w.endings = append(w.endings, ending{at: time.Now().Add(span), undo: undo})
}

func (w *world) end(chosen func(ending) bool) {
	all := w.endings
	w.endings = nil
	for _, e := range all {
		if chosen(e) {
			e.undo()
		} else {
			w.endings = append(w.endings, e)
		}
	}
}

func (w *world) close() {
	if w.t.Failed() {
		w.t.Log(w.describe())
	}
	w.end(func(ending) bool { return true })
	for _, n := range w.cluster.Nodes {
		n.Kill()
	}
	w.clients.Wait()
	w.courier.late.Wait()
}

// describe lists the machines, and what the ledger says.
func (w *world) describe() string {
	var text strings.Builder
	for _, m := range w.where(every) {
		fmt.Fprintf(&text, "\n%s is %d with %v, running: %v", m.Name, m.id(), m.folders(), m.Running())
	}
	l := w.ledger()
	for _, member := range l.Map().SortedMembers() {
		fmt.Fprintf(&text, "\nmember %+v", member)
	}
	for _, one := range l.Map().SortedDisks() {
		fmt.Fprintf(&text, "\ndisk %+v", one)
	}
	for _, s := range l.Synchrons() {
		fmt.Fprintf(&text, "\nsynchron %x: %+v", s.ID, *s)
	}
	return text.String()
}

// fail may be called from any goroutine. The check names the kind of promise that was broken.
func (w *world) fail(check, format string, args ...any) {
	text := fmt.Sprintf("BROKEN %s: %s", check, fmt.Sprintf(format, args...))
	w.logf("%s", text)
	w.t.Error(text)
}

func (w *world) stopIfFailed() {
	if w.t.Failed() {
		w.t.FailNow()
	}
}

func (w *world) logf(format string, args ...any) { w.cluster.Logf(format, args...) }

func (w *world) add(name string, n int) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.tally[name] += n
}

// choose returns a machine that a test picks, or nil. It always rolls once.
func (w *world) choose(d dice, fit func(*machine) bool) *machine {
	roll, fitting := d.Uint32(), w.where(fit)
	if len(fitting) == 0 {
		return nil
	}
	return fitting[int(roll)%len(fitting)]
}

func (w *world) where(fit func(*machine) bool) []*machine {
	w.mu.Lock()
	defer w.mu.Unlock()
	return slices.DeleteFunc(slices.Clone(w.machines), func(m *machine) bool { return !fit(m) })
}

func running(m *machine) bool { return m.Running() }
func every(*machine) bool     { return true }

// callLimit is more than any one call should take, in simulated time.
const callLimit = 20 * time.Minute

// ask makes one call of a machine, which may be nil.
func ask[T any](m *machine, call func(context.Context, *node.Node) (T, error)) (result T, _ error) {
	if m == nil {
		return result, rig.ErrStopped
	}
	return rig.Ask(m.Node, func(ctx context.Context, served *node.Node) (T, error) {
		ctx, cancel := context.WithTimeout(ctx, callLimit)
		defer cancel()
		return call(ctx, served)
	})
}
