package cluster

import (
	"context"
	"crypto/tls"
	"errors"
	"log/slog"
	"net"
	"sync"

	"github.com/planaria-backup/planaria/fpn"
	"github.com/planaria-backup/planaria/internal/cluster/internal/gossip"
	"github.com/planaria-backup/planaria/internal/cluster/internal/mesh"
	"github.com/planaria-backup/planaria/internal/cluster/internal/probation"
	"github.com/planaria-backup/planaria/internal/rpc"
	"github.com/planaria-backup/planaria/internal/token"
)

// Network is how connections are made.
type Network = mesh.Network

// TCP is the real Network.
type TCP struct{}

// Listen implements Network.
func (TCP) Listen(address string) (net.Listener, error) {
	return (&net.ListenConfig{}).Listen(context.Background(), "tcp", address)
}

// Dial implements Network.
func (TCP) Dial(ctx context.Context, address string) (net.Conn, error) {
	return (&net.Dialer{}).DialContext(ctx, "tcp", address)
}

// Peer is what the ledger says of another node.
type Peer struct {
	Address string
	Key     token.Hash
	Down    bool
}

// Roster is who belongs to the cluster.
type Roster struct {
	// Members has no keys while the node has only a list of addresses to go by.
	Members  map[fpn.NodeID]Peer
	Expelled map[fpn.NodeID]bool
}

// Config is what a node needs to take part.
type Config struct {
	Network  Network
	Listener net.Listener
	// Intercept, if set, wraps the transport of calls to peers.
	Intercept func(rpc.Transport) rpc.Transport
	// Address is where the others reach this node.
	Address string
	// Certificate is the node's own. Public, if set, is shown to API clients that do not pin the CA.
	Certificate tls.Certificate
	Public      *tls.Certificate
	CA          token.Hash
	// Peers answers members. Guests answers nodes that want to join, which have no certificate yet.
	Peers, Guests *rpc.Router
	Machine       Machine
	Journal       *Journal
	// Sole is set if the machine's state has no member but this node. The log then starts afresh from that state.
	Sole bool
	Log  *slog.Logger
	// Failed is told, perhaps more than once, that the node cannot go on. It must not block.
	Failed func(error)
}

// Cluster is one node's connection to the others.
type Cluster struct {
	// Consensus is the replicated log.
	*Consensus

	mesh   *mesh.Mesh
	caller *caller
	// Raft's calls have connections of their own, so that they never wait for a handshake behind others.
	raftCaller *caller
	raftCalls  *rpc.Router
	callees    []*callee
	gossip     *gossip.Gossip
	roster     *directory
	stop       context.CancelFunc
	tasks      sync.WaitGroup
}

// New prepares a node, which owns the listener from then on. It answers no call until Start.
func New(c Config, roster Roster) (*Cluster, error) {
	d := &directory{roster: roster, heard: map[fpn.NodeID]string{}}
	m := mesh.New(mesh.Config{
		Network: c.Network, Listener: c.Listener, Certificate: c.Certificate, Public: c.Public, CA: c.CA,
		Address: d.address, Standing: d.standing, Log: c.Log,
	})
	cl := &Cluster{
		mesh: m, roster: d, caller: newCaller(m, mesh.RPC, c.Address),
		raftCaller: newCaller(m, mesh.Raft, c.Address), raftCalls: rpc.NewRouter(c.Peers.Self()),
	}
	hello.Handle(c.Peers, func(context.Context, *rpc.Empty) (*rpc.Empty, error) { return &rpc.Empty{}, nil })
	if c.Intercept == nil {
		c.Intercept = func(t rpc.Transport) rpc.Transport { return t }
	}
	c.Peers.Connect(c.Intercept(cl.caller))
	cl.raftCalls.Connect(c.Intercept(cl.raftCaller))
	var err error
	if cl.Consensus, err = startConsensus(c, m, d, cl.raftCalls); err != nil {
		m.Close()
		return nil, err
	}
	if cl.gossip, err = gossip.Start(m, c.Peers); err != nil {
		m.Close()
		return nil, errors.Join(err, cl.shutdown())
	}
	return cl, nil
}

// Start begins to answer calls. Every handler must be registered by then.
func (c *Cluster) Start() {
	c.callees = []*callee{
		answer(c.mesh.Listen(mesh.RPC), c.config.Peers, 2*rpc.MaxBulk, c.admit),
		answer(c.mesh.Listen(mesh.Raft), c.raftCalls, rpc.MaxBulk, c.admitToRaft),
		answer(limit(c.mesh.Listen(mesh.Join), maxGuests), c.config.Guests, 16<<10, func(*mesh.Conn, string) error { return nil }),
	}
	life, stop := context.WithCancel(context.Background())
	c.stop = stop
	c.tasks.Go(func() { c.greet(life) })
	c.tasks.Go(func() { c.probation.Run(life) })
}

func (c *Cluster) admit(conn *mesh.Conn, address string) error {
	// A node that is alone has admitted everyone who has a certificate, unless it has forgotten doing so.
	if c.roster.standing(conn.Peer) == mesh.Unknown && !c.config.Machine.Knows(conn.Peer.ID) && c.alone() {
		c.config.Failed(probation.ErrOutgrown)
	}
	return c.roster.admit(conn, address)
}

// admitToRaft lets in a stranger, who may have joined and been elected meanwhile, unless this node is up to date under another.
func (c *Cluster) admitToRaft(conn *mesh.Conn, address string) error {
	err := c.admit(conn, address)
	if err != nil && c.roster.standing(conn.Peer) == mesh.Unknown && !c.alone() && (c.Leader() == 0 || c.Leader() == conn.Peer.ID || !c.current.Load()) {
		return nil
	}
	return err
}

// API returns the TLS connections that are not from peers.
func (c *Cluster) API() net.Listener { return c.mesh.Listen(mesh.API) }

// Suspected reports whether gossip holds a node to be dead.
func (c *Cluster) Suspected(id fpn.NodeID) bool { return !c.gossip.Alive(id) }

// SetRoster ends the calls to nodes that are down, and shuts out those that are expelled.
func (c *Cluster) SetRoster(r Roster) {
	c.roster.set(r)
	c.caller.setDown(func(id fpn.NodeID) bool { return r.Members[id].Down || r.Expelled[id] })
	c.mesh.Prune()
}

// Close leaves the others to notice that this node has gone.
func (c *Cluster) Close() error {
	c.mesh.Cut()
	if c.stop != nil {
		c.stop()
	}
	err := c.shutdown()
	for _, callee := range c.callees {
		callee.close()
	}
	c.tasks.Wait()
	c.gossip.Close()
	for _, caller := range []*caller{c.caller, c.raftCaller} {
		caller.setDown(func(fpn.NodeID) bool { return true })
	}
	c.mesh.Close()
	return err
}
