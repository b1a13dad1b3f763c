package sim

import (
	"fmt"
	"math/rand/v2"
	"strings"
	"time"

	"github.com/planaria-backup/planaria/internal/node"
)

// dice is a source of choices. Each action has its own, so that one which
// cannot be carried out does not change what the others choose.
type dice struct{ *rand.Rand }

func (d dice) fork() dice { return dice{rand.New(rand.NewPCG(d.Uint64(), d.Uint64()))} }

func (d dice) chance(p float64) bool { return d.Float64() < p }

// upTo favours short times: it is as likely to give any tenth of the most as the tenth of that.
func (d dice) upTo(most time.Duration) time.Duration {
	return time.Duration(d.Int64N(int64(most))) / pick[time.Duration](d, 1, 3, 10, 30)
}

func pick[T any](d dice, from ...T) T { return from[d.IntN(len(from))] }

// shape is the cluster that a seed starts with.
type shape struct {
	nodes, disks, cardinality, redundancy int
	grace, scrubEvery, collectEvery       time.Duration
	// reckless lets damage go past what the class covers.
	reckless bool
}

func (s shape) String() string {
	return fmt.Sprintf("%d nodes of %d disks, redundancy %d of %d, grace %v, reckless %v", s.nodes, s.disks, s.redundancy, s.cardinality, s.grace, s.reckless)
}

func newShape(d dice) shape {
	s := shape{
		disks: pick(d, 1, 1, 2), reckless: d.chance(0.2), grace: pick(d, 2*time.Second, 5*time.Second, 10*time.Minute),
		scrubEvery: pick(d, 20*time.Second, time.Hour), collectEvery: pick(d, 10*time.Second, time.Hour, time.Hour),
	}
	// A cardinality that the disks do not divide takes many supernodes to balance, which costs CPU time. Joins bring enough of those.
	class := pick(d, [2]int{3, 1}, [2]int{4, 2}, [2]int{6, 2}, [2]int{12, 3})
	switch roll := d.IntN(200); {
	case roll < 80:
		s.nodes, s.disks = 1, 1+d.IntN(4)
	case roll < 96:
		s.nodes, class = 2, [2]int{4, 2}
	case roll < 180:
		s.nodes, class = 3, pick(d, [2]int{3 * s.disks, s.disks}, [2]int{6, 3})
	case roll < 197:
		s.nodes, s.disks = pick(d, 4, 4, 5), 1
		class = pick(d, [2]int{s.nodes, 1}, [2]int{s.nodes, 2}, [2]int{12, 3})
	default:
		s.nodes, s.disks, class = pick(d, 6, 7, 12, 12), 1, [2]int{12, 3}
	}
	s.cardinality, s.redundancy = class[0], class[1]
	return s
}

func (s shape) layout() node.Layout {
	l := node.Layout{Cardinality: s.cardinality, Redundancy: &s.redundancy}
	for i := range s.disks {
		l.Disks = append(l.Disks, fmt.Sprintf("/d%d", i))
	}
	return l
}

// A fault does its harm and reports whether it could. It is also anything that an operator does to the hardware.
type fault struct {
	name   string
	weight int
	// nodes is the fewest with which it makes sense.
	nodes  int
	strike func(*world, dice) bool
}

var faults = []fault{
	{"kill", 2, 1, kill},
	{"power loss", 4, 1, powerLoss},
	{"power loss everywhere", 4, 1, blackout},
	{"power loss while starting", 1, 1, crashWhileStarting},
	{"torn write", 2, 1, tornWrite},
	{"failed fsync", 3, 1, failedSync},
	{"EIO", 3, 1, ioErrors},
	{"ENOSPC", 2, 1, noSpace},
	{"hung disk", 2, 1, hungDisk},
	{"slow disk", 2, 1, slowDisk},
	{"clock jump", 1, 1, clockJump},
	{"rot in containers", 5, 1, rotContainers},
	{"rot in an index", 2, 1, rotIndex},
	{"rot in the ledger or the log", 2, 1, rotLedger},
	{"wiped disk", 3, 1, wipeDisk},
	{"swapped disks", 2, 1, swapDisks},
	{"wiped node", 2, 3, wipeNode},
	{"old image", 3, 3, oldImage},
	{"old ledger beside lagging voters", 2, 3, oldLedger},
	{"long absence", 1, 3, longAbsence},
	{"partition", 3, 2, partition},
	{"one-way partition", 3, 2, oneWay},
	{"pause", 3, 2, pause},
	{"broken connections", 1, 2, resetConnections},
	{"lost, late and repeated calls", 6, 2, unreliableCalls},
	{"stale writer", 2, 2, staleWriter},
	{"join", 2, 1, join},
	{"retirement", 2, 2, retire},
	{"maintenance", 1, 3, maintain},
	{"new disk", 1, 1, addDisk},
	{"retired disk", 1, 1, retireDisk},
}

// pastClass takes the place of one fault in a reckless run.
var pastClass = fault{name: "damage past the class", strike: rotPastClass}

// schedule returns the faults of a run. Half of the kinds are left out, so that the others meet more often.
func schedule(d dice, s shape) (list []fault) {
	var urn []fault
	for len(urn) == 0 {
		for _, f := range faults {
			if d.chance(0.5) && s.nodes >= f.nodes {
				for range f.weight {
					urn = append(urn, f)
				}
			}
		}
	}
	for range 4 + d.IntN(5) {
		list = append(list, pick(d, urn...))
	}
	if s.reckless {
		list[1+d.IntN(len(list)-1)] = pastClass
	}
	return list
}

func plan(seed uint64) (shape, []fault, dice) {
	d := dice{rand.New(rand.NewPCG(seed, 0x51))}
	s := newShape(d)
	return s, schedule(d, s), d
}

// Describe returns a seed's shape and its faults, in one line.
func Describe(seed uint64) string {
	s, list, _ := plan(seed)
	var text strings.Builder
	text.WriteString(s.String())
	for _, f := range list {
		text.WriteString("; " + f.name)
	}
	return text.String()
}
