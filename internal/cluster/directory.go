package cluster

import (
	"maps"
	"slices"
	"sync"

	"github.com/planaria-backup/planaria/fpn"
	"github.com/planaria-backup/planaria/internal/cluster/internal/mesh"
	"github.com/planaria-backup/planaria/internal/errcode"
	"github.com/planaria-backup/planaria/internal/pki"
	"github.com/planaria-backup/planaria/internal/token"
)

// directory is the roster, with the addresses that peers have given for themselves since.
type directory struct {
	mu     sync.RWMutex
	roster Roster
	heard  map[fpn.NodeID]string
}

func (d *directory) get() Roster {
	d.mu.RLock()
	defer d.mu.RUnlock()
	return d.roster
}

// members includes the strangers who have called. A ledger that has been set back may know of nobody who is still there.
func (d *directory) members() []fpn.NodeID {
	d.mu.RLock()
	defer d.mu.RUnlock()
	ids := slices.AppendSeq(slices.Collect(maps.Keys(d.roster.Members)), maps.Keys(d.heard))
	slices.Sort(ids)
	return slices.DeleteFunc(slices.Compact(ids), func(id fpn.NodeID) bool { return d.roster.Expelled[id] })
}

func (d *directory) set(r Roster) {
	d.mu.Lock()
	defer d.mu.Unlock()
	for id := range d.heard {
		if r.Members[id].Address != d.roster.Members[id].Address {
			delete(d.heard, id)
		}
	}
	d.roster = r
}

func (d *directory) address(id fpn.NodeID) string {
	d.mu.RLock()
	defer d.mu.RUnlock()
	if address := d.heard[id]; address != "" {
		return address
	}
	return d.roster.Members[id].Address
}

func (d *directory) standing(n pki.Node) mesh.Standing {
	r := d.get()
	switch key := r.Members[n.ID].Key; {
	case r.Expelled[n.ID]:
		return mesh.Expelled
	case key == n.Key:
		return mesh.Member
	case key == token.Hash{}:
		return mesh.Unknown
	}
	return mesh.Expelled
}

// ErrExpelled is the answer to a node that has been removed from the cluster.
var ErrExpelled = errcode.Forbidden.Errorf("this node has been removed from the cluster: it can join again with a new invitation")

func (d *directory) admit(conn *mesh.Conn, address string) error {
	standing := d.standing(conn.Peer)
	if standing == mesh.Expelled {
		return ErrExpelled
	}
	// A stranger's address counts too. After a power cut the log can name a voter
	// that the state has forgotten, and only an election brings the state back.
	if address != d.address(conn.Peer.ID) {
		d.mu.Lock()
		defer d.mu.Unlock()
		d.heard[conn.Peer.ID] = address
	}
	if standing == mesh.Unknown {
		return errcode.Unavailable.Errorf("node %08x is not known here yet", uint32(conn.Peer.ID))
	}
	return nil
}
