package probation

import (
	"slices"
	"time"

	"github.com/planaria-backup/planaria/fpn"
	"github.com/planaria-backup/planaria/internal/cluster/internal/raftstore"
)

const (
	// patience is how long a majority waits for the voters that have not answered.
	patience = 5 * time.Second
	// headStart is how long entries that may never have been committed are insisted on, if their holder may be unable to win.
	headStart = 10 * time.Second
	// maxVoters is far more than a cluster has.
	maxVoters = 256
)

// Account is what a node says of its log.
type Account struct {
	Term   uint64
	Extent raftstore.Extent
	Voters []fpn.NodeID
}

func (a Account) valid() bool {
	return a.Term < raftstore.MaxNumber && len(a.Voters) <= maxVoters && a.Extent.Committed.Compare(a.Extent.Last) <= 0
}

type testimony struct {
	Account
	// given is the time of the account, and renewed when the node last answered.
	given, renewed time.Time
}

// hearing is the first account of each node since this one started. That covers whatever this one did before.
type hearing struct {
	self  fpn.NodeID
	own   Account
	heard map[fpn.NodeID]testimony
}

// note enters an account. A later one than the first can only take back entries that were never committed.
func (h *hearing) note(id fpn.NodeID, a Account, now time.Time) {
	t, heard := h.heard[id]
	if !heard {
		t = testimony{Account: a, given: now}
	}
	if t.renewed = now; a.Extent.Last.Compare(t.Extent.Last) < 0 {
		t.Extent.Last = a.Extent.Last
	}
	h.heard[id] = t
}

// voters returns those of the log that has come furthest.
func (h *hearing) voters() []fpn.NodeID {
	best := h.own
	for _, t := range h.heard {
		if t.Extent.Last.Compare(best.Extent.Last) > 0 {
			best = t.Account
		}
	}
	return best.Voters
}

// closed reports whether enough voters have spoken for one of them to have been in any
// majority that this node was in, or whether those that are missing have had their time.
func (h *hearing) closed(now time.Time) bool {
	voters := h.voters()
	others := slices.DeleteFunc(slices.Clone(voters), func(id fpn.NodeID) bool { return id == h.self })
	var times []time.Time
	for _, id := range others {
		if t, heard := h.heard[id]; heard {
			times = append(times, t.given)
		}
	}
	majority := len(voters)/2 + 1
	if len(voters) == 0 {
		return len(h.heard) > 0
	}
	if len(times) >= min(len(others), len(voters)-majority+1) {
		return true
	}
	slices.SortFunc(times, time.Time.Compare)
	needed := max(majority-(len(voters)-len(others)), 1)
	return len(times) >= needed && now.Sub(times[needed-1]) >= patience
}

func (h *hearing) floor() (term uint64) {
	for _, t := range h.heard {
		term = max(term, t.Term)
	}
	return term
}

// ahead returns a node that has entries which a log lacks and must not, or zero.
func (h *hearing) ahead(last raftstore.Position, now time.Time) fpn.NodeID {
	// Among voters that agree on who they are, the longest log can win for as long as its node is there.
	agreed := true
	for id, t := range h.heard {
		agreed = agreed && (!slices.Contains(h.own.Voters, id) || slices.Equal(t.Voters, h.own.Voters))
	}
	for id, t := range h.heard {
		due, since := t.Extent.Committed, t.given
		if agreed && slices.Contains(h.own.Voters, id) {
			since = t.renewed
		}
		if slices.Contains(t.Voters, id) && now.Sub(since) < patience+headStart {
			due = t.Extent.Last
		}
		if last.Compare(due) < 0 {
			return id
		}
	}
	return 0
}
