package steward

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/planaria-backup/planaria/fpn"
	"github.com/planaria-backup/planaria/internal/cluster"
	"github.com/planaria-backup/planaria/internal/ledger"
	"github.com/planaria-backup/planaria/internal/rpc"
)

const (
	pingInterval = time.Second
	pingTimeout  = 1500 * time.Millisecond
)

type ping struct {
	// Time is the cluster's, if the leader knows it yet.
	Time time.Time
}

type pong struct {
	Ready   bool
	Applied uint64
	Clock   time.Time
	// Unreachable is the members that the node cannot call.
	Unreachable []fpn.NodeID
}

const pingMethod rpc.Method[ping, pong] = "cluster.ping"

// Register makes the node answer the leader.
func (s *Steward) Register() {
	pingMethod.Handle(s.Router, func(_ context.Context, p *ping) (*pong, error) {
		if !p.Time.IsZero() {
			s.Clock.set(p.Time)
		}
		answer := &pong{Applied: s.Ledger.Applied(), Clock: s.Clock.Local(), Unreachable: s.Cluster.Unreachable()}
		select {
		case <-s.Ready:
			answer.Ready = s.Ledger.Failure() == nil
		default:
		}
		return answer, nil
	})
}

// pulse is what the leader has heard of one node.
type pulse struct {
	pong
	asked time.Time
	// answered is when pong came; it is zero if the last ping failed. Well is when the node was last ready.
	answered, well time.Time
	// missed is when a ping last failed, or the first was sent.
	missed time.Time
}

func nodeName(id fpn.NodeID) string { return fmt.Sprintf("%08x", uint32(id)) }

// watch judges the members of a map by their pulses.
func (t *term) watch(ctx context.Context, m *ledger.Map) error {
	known := map[fpn.NodeID]evidence{}
	for id, p := range t.pulses {
		known[id] = evidence{
			answers: !p.answered.IsZero(), ready: p.Ready, unwell: time.Since(p.well),
			steady: time.Since(p.missed) > settling, suspected: t.Cluster.Suspected(id), unreachable: p.Unreachable,
		}
	}
	verdict, stepAside := judge(m, t.Router.Self(), known)
	if stepAside {
		for _, seat := range t.Cluster.Seats() {
			if seat.Voter && seat.Node != t.Router.Self() && known[seat.Node].answers && t.Cluster.Abdicate(ctx, seat) == nil {
				t.Log.Warn("this node gives up the lead, since others cannot call it")
				return nil
			}
		}
	}
	for id, down := range verdict {
		if down {
			t.Log.Warn("a node is down", "node", nodeName(id), "address", m.Members[id].Address, "answers", known[id].answers)
		} else {
			t.Log.Info("a node is up", "node", nodeName(id), "address", m.Members[id].Address)
		}
	}
	if len(verdict) == 0 {
		return nil
	}
	_, err := ledger.Declare.Propose(ctx, t.Ledger, verdict)
	return err
}

func (t *term) pingAll(ctx context.Context, m *ledger.Map) {
	ctx, cancel := context.WithTimeout(ctx, pingTimeout)
	defer cancel()
	last, synced := t.Clock.read()
	if !synced {
		last = t.Ledger.Time()
	}
	maps.DeleteFunc(t.pulses, func(id fpn.NodeID, _ *pulse) bool { return m.Members[id].ID == 0 })
	var wg sync.WaitGroup
	for id, member := range m.Members {
		if t.pulses[id] == nil {
			t.pulses[id] = &pulse{well: time.Now(), missed: time.Now()}
		}
		p := t.pulses[id]
		// A node is asked at every tick while a verdict on it may be near.
		if settled := member.Down == t.Cluster.Suspected(id) && (member.Down || p.Ready); settled && time.Since(p.asked) < pingInterval {
			continue
		}
		wg.Go(func() {
			request := &ping{}
			if now, synced := t.Clock.read(); synced {
				request.Time = now
			}
			p.asked, p.answered = time.Now(), time.Time{}
			if answer, err := pingMethod.Call(ctx, t.Router, id, request); err == nil {
				if p.pong, p.answered = *answer, time.Now(); p.Ready {
					p.well = p.answered
				}
			} else {
				p.missed = time.Now()
			}
		})
	}
	wg.Wait()
	var clocks []time.Time
	for id := range m.Members {
		if p := t.pulses[id]; !p.answered.IsZero() {
			clocks = append(clocks, p.Clock.Add(time.Since(p.answered)).Round(0))
		}
	}
	// One clock alone says nothing, unless it is of the only voter: that must be able to work with no other node.
	if len(clocks) >= min(2, len(m.Members)) {
		t.Clock.set(median(clocks, last))
	} else if !synced && len(clocks) == 1 && !slices.ContainsFunc(t.Cluster.Seats(), func(s cluster.Seat) bool { return s.Voter && s.Node != t.Router.Self() }) {
		t.Clock.set(clocks[0])
	}
}
