package gossip

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"log"
	"net"
	"strconv"
	"sync"
	"time"

	"github.com/hashicorp/memberlist"

	"github.com/planaria-backup/planaria/fpn"
	"github.com/planaria-backup/planaria/internal/cluster/internal/mesh"
	"github.com/planaria-backup/planaria/internal/rpc"
)

const (
	probeInterval = 500 * time.Millisecond
	sendTimeout   = 2 * time.Second
	maxSending    = 64
)

type packet struct {
	From fpn.NodeID
	Data []byte
}

func (p *packet) Check() error {
	if !validPacket(p.Data) {
		return errors.New("it is not gossip that a node would send")
	}
	return nil
}

const deliver rpc.Method[packet, rpc.Empty] = "cluster.gossip"

// Gossip is one node's opinion of which others are alive.
type Gossip struct {
	list      *memberlist.Memberlist
	transport *transport

	mu    sync.Mutex
	alive map[string]bool
}

// Start begins to gossip. It registers a handler, so the router must not be in use yet.
func Start(m *mesh.Mesh, router *rpc.Router) (*Gossip, error) {
	t := &transport{
		mesh: m, router: router, sending: make(chan struct{}, maxSending),
		packets: make(chan *memberlist.Packet, 256), streams: make(chan net.Conn),
	}
	t.life, t.stop = context.WithCancel(context.Background())
	deliver.Handle(router, t.receive)
	t.tasks.Go(t.accept)
	g := &Gossip{transport: t, alive: map[string]bool{}}
	c := memberlist.DefaultLANConfig()
	c.Name, c.Transport, c.Events, c.Logger = name(router.Self()), t, g, log.New(io.Discard, "", 0)
	c.ProbeInterval, c.ProbeTimeout, c.GossipInterval, c.TCPTimeout = probeInterval, probeInterval/2, probeInterval/2, sendTimeout
	c.SuspicionMult, c.SuspicionMaxTimeoutMult, c.AwarenessMaxMultiplier = 3, 2, 2
	// Each exchange of views costs a handshake, and Greet already has one with every node that is missed.
	c.DisableTcpPings, c.EnableCompression, c.PushPullInterval = true, false, 5*time.Minute
	var err error
	if g.list, err = memberlist.Create(c); err != nil {
		_ = t.Shutdown()
		return nil, err
	}
	return g, nil
}

func name(id fpn.NodeID) string { return fmt.Sprintf("%08x", uint32(id)) }

// addressOf gives memberlist the IP address that it insists on. It is only the node's ID, and is never dialled.
func addressOf(id fpn.NodeID) *net.UDPAddr {
	return &net.UDPAddr{IP: binary.BigEndian.AppendUint32(nil, uint32(id)), Port: 1}
}

func nodeAt(address string) fpn.NodeID {
	host, _, _ := net.SplitHostPort(address)
	if ip := net.ParseIP(host).To4(); ip != nil {
		return fpn.NodeID(binary.BigEndian.Uint32(ip))
	}
	return 0
}

// Alive reports whether gossip holds a node to be alive.
func (g *Gossip) Alive(id fpn.NodeID) bool {
	g.mu.Lock()
	defer g.mu.Unlock()
	return g.alive[name(id)]
}

// Greet exchanges views with a node, which brings it back if it was thought dead.
func (g *Gossip) Greet(id fpn.NodeID) {
	_, _ = g.list.Join([]string{name(id) + "/" + net.JoinHostPort(addressOf(id).IP.String(), strconv.Itoa(1))})
}

// Close stops gossiping.
func (g *Gossip) Close() { _ = g.list.Shutdown() }

// NotifyJoin implements memberlist.EventDelegate.
func (g *Gossip) NotifyJoin(n *memberlist.Node) {
	g.mu.Lock()
	defer g.mu.Unlock()
	g.alive[n.Name] = true
}

// NotifyLeave implements memberlist.EventDelegate.
func (g *Gossip) NotifyLeave(n *memberlist.Node) {
	g.mu.Lock()
	defer g.mu.Unlock()
	delete(g.alive, n.Name)
}

// NotifyUpdate implements memberlist.EventDelegate.
func (g *Gossip) NotifyUpdate(*memberlist.Node) {}

// transport is a memberlist.Transport.
type transport struct {
	mesh    *mesh.Mesh
	router  *rpc.Router
	sending chan struct{}
	packets chan *memberlist.Packet
	streams chan net.Conn
	life    context.Context
	stop    context.CancelFunc
	// starting keeps a send from beginning while Shutdown waits.
	starting sync.Mutex
	tasks    sync.WaitGroup
}

func (t *transport) FinalAdvertiseAddr(string, int) (net.IP, int, error) {
	return addressOf(t.router.Self()).IP, 1, nil
}

// WriteTo drops the packet if too many are under way, as a network would.
func (t *transport) WriteTo(data []byte, address string) (time.Time, error) {
	t.starting.Lock()
	defer t.starting.Unlock()
	if t.life.Err() != nil {
		return time.Now(), nil
	}
	select {
	case t.sending <- struct{}{}:
		p := &packet{From: t.router.Self(), Data: append([]byte(nil), data...)}
		t.tasks.Go(func() {
			defer func() { <-t.sending }()
			ctx, cancel := context.WithTimeout(t.life, sendTimeout)
			defer cancel()
			_, _ = deliver.Call(ctx, t.router, nodeAt(address), p)
		})
	default:
	}
	return time.Now(), nil
}

func (t *transport) receive(_ context.Context, p *packet) (*rpc.Empty, error) {
	select {
	case t.packets <- &memberlist.Packet{Buf: p.Data, From: addressOf(p.From), Timestamp: time.Now()}:
	default:
	}
	return &rpc.Empty{}, nil
}

func (t *transport) PacketCh() <-chan *memberlist.Packet { return t.packets }

func (t *transport) DialTimeout(address string, timeout time.Duration) (net.Conn, error) {
	ctx, cancel := context.WithTimeout(t.life, timeout)
	defer cancel()
	c, err := t.mesh.Dial(ctx, nodeAt(address), mesh.Gossip)
	if err != nil {
		return nil, err
	}
	return &screened{Conn: c}, c.SetDeadline(time.Now().Add(timeout))
}

func (t *transport) StreamCh() <-chan net.Conn { return t.streams }

func (t *transport) accept() {
	for {
		c, err := t.mesh.Listen(mesh.Gossip).Accept()
		if err != nil {
			return
		}
		t.offer(c)
	}
}

func (t *transport) offer(c net.Conn) {
	select {
	case t.streams <- &screened{Conn: c}:
	case <-t.life.Done():
		_ = c.Close()
	}
}

func (t *transport) Shutdown() error {
	t.starting.Lock()
	t.stop()
	t.starting.Unlock()
	err := t.mesh.Listen(mesh.Gossip).Close()
	t.tasks.Wait()
	return err
}
