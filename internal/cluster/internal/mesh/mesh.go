package mesh

import (
	"context"
	"crypto/tls"
	"errors"
	"log/slog"
	"net"
	"slices"
	"sync"
	"time"

	"github.com/planaria-backup/planaria/fpn"
	"github.com/planaria-backup/planaria/internal/errcode"
	"github.com/planaria-backup/planaria/internal/pki"
	"github.com/planaria-backup/planaria/internal/token"
)

const (
	handshakeTimeout = 5 * time.Second
	maxHandshakes    = 512
	maxPeerConns     = 16384
)

// Network is how connections are made.
type Network interface {
	Listen(address string) (net.Listener, error)
	Dial(ctx context.Context, address string) (net.Conn, error)
}

// Standing is what the ledger says of a node that has a certificate of the cluster.
type Standing int

// The standings of a node.
const (
	Member Standing = iota
	// Unknown may have joined since this node last heard from the others.
	Unknown
	Expelled
)

// Config is what a Mesh needs.
type Config struct {
	Network  Network
	Listener net.Listener
	// Certificate is the node's own. Public, if set, is shown to API clients that do not pin the CA.
	Certificate tls.Certificate
	Public      *tls.Certificate
	CA          token.Hash
	Address     func(fpn.NodeID) string
	Standing    func(pki.Node) Standing
	Log         *slog.Logger
}

// Mesh is safe for concurrent use.
type Mesh struct {
	Config
	life      context.Context
	stop      context.CancelFunc
	tasks     sync.WaitGroup
	listeners map[Protocol]*listener

	mu    sync.Mutex
	conns map[*Conn]struct{}
	// greeting is the connections whose handshake is under way, oldest first.
	greeting []net.Conn
	// misfits has the last refusal of each member whose release did not fit.
	misfits map[fpn.NodeID]string
}

// New starts accepting connections.
func New(c Config) *Mesh {
	m := &Mesh{Config: c, listeners: map[Protocol]*listener{}, conns: map[*Conn]struct{}{}, misfits: map[fpn.NodeID]string{}}
	m.life, m.stop = context.WithCancel(context.Background())
	for _, p := range []Protocol{RPC, Raft, Gossip, Join, API} {
		l := &listener{addr: c.Listener.Addr(), conns: make(chan net.Conn)}
		l.life, l.stop = context.WithCancel(m.life)
		m.listeners[p] = l
	}
	m.tasks.Go(m.accept)
	return m
}

// Listen returns the connections of one protocol: *tls.Conn for API, and otherwise *Conn.
func (m *Mesh) Listen(p Protocol) net.Listener { return m.listeners[p] }

// Cut closes the port and every connection to a peer, at once.
func (m *Mesh) Cut() {
	m.stop()
	_ = m.Listener.Close()
	m.closeIf(func(*Conn) bool { return true })
}

// Close is Cut that waits for the Mesh's goroutines.
func (m *Mesh) Close() {
	m.Cut()
	m.tasks.Wait()
}

// Prune closes the gossip connections of expelled nodes. Their calls are refused one by one, with the reason.
func (m *Mesh) Prune() {
	m.closeIf(func(c *Conn) bool { return c.protocol == Gossip && m.Standing(c.Peer) == Expelled })
}

func (m *Mesh) closeIf(doomed func(*Conn) bool) {
	m.mu.Lock()
	defer m.mu.Unlock()
	for c := range m.conns {
		if doomed(c) {
			_ = c.raw.Close()
			delete(m.conns, c)
		}
	}
}

func (m *Mesh) accept() {
	config := &tls.Config{MinVersion: tls.VersionTLS12, GetConfigForClient: m.configFor}
	for {
		raw, err := m.Listener.Accept()
		if err != nil {
			select {
			case <-m.life.Done():
				return
			case <-time.After(50 * time.Millisecond): // out of file descriptors, most likely
				continue
			}
		}
		m.beginGreeting(raw)
		m.tasks.Go(func() {
			if !m.greet(raw, config) {
				_ = raw.Close()
			}
		})
	}
}

// beginGreeting drops the oldest handshake when there are too many, so that idle connections cannot shut out live ones.
func (m *Mesh) beginGreeting(raw net.Conn) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if len(m.greeting) >= maxHandshakes {
		_ = m.greeting[0].Close()
		m.greeting = m.greeting[1:]
	}
	m.greeting = append(m.greeting, raw)
}

func (m *Mesh) endGreeting(raw net.Conn) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.greeting = slices.DeleteFunc(m.greeting, func(c net.Conn) bool { return c == raw })
}

func (m *Mesh) configFor(hello *tls.ClientHelloInfo) (*tls.Config, error) {
	c := &tls.Config{MinVersion: tls.VersionTLS13, Certificates: []tls.Certificate{m.Certificate}, SessionTicketsDisabled: true}
	c.NextProtos = []string{choose(hello.SupportedProtos)}
	switch protocolOf(c.NextProtos[0]) {
	case Join, mismatch:
	case API:
		if c.MinVersion = tls.VersionTLS12; m.Public != nil && hello.ServerName != pki.ServerName {
			c.Certificates = []tls.Certificate{*m.Public}
		}
	default:
		c.ClientAuth = tls.RequireAnyClientCert // greet checks it
	}
	return c, nil
}

func (m *Mesh) greet(raw net.Conn, config *tls.Config) bool {
	ctx, cancel := context.WithTimeout(m.life, handshakeTimeout)
	defer cancel()
	buffered := &bufferedConn{Conn: raw}
	secure := tls.Server(buffered, config)
	err := secure.HandshakeContext(ctx)
	if m.endGreeting(raw); err != nil {
		return false
	}
	buffered.readAhead()
	var conn net.Conn = secure
	p := protocolOf(secure.ConnectionState().NegotiatedProtocol)
	if p == mismatch {
		tellRelease(secure)
		return false
	}
	if p != API {
		c := &Conn{Conn: secure, raw: buffered, protocol: p}
		if p != Join {
			if c.Peer, err = pki.Identify(secure.ConnectionState().PeerCertificates, m.CA); err != nil || p == Gossip && m.Standing(c.Peer) == Expelled {
				return false
			}
		}
		if m.track(c) != nil {
			return false
		}
		conn = c
	}
	select {
	case m.listeners[p].conns <- conn:
	case <-ctx.Done():
		_ = conn.Close()
	}
	return true
}

func (m *Mesh) track(c *Conn) error {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.life.Err() != nil || len(m.conns) >= maxPeerConns {
		return errors.New("no more connections are taken")
	}
	m.conns[c] = struct{}{}
	c.forget = func() {
		m.mu.Lock()
		defer m.mu.Unlock()
		delete(m.conns, c)
	}
	return nil
}

// Dial connects to a peer.
func (m *Mesh) Dial(ctx context.Context, to fpn.NodeID, p Protocol) (*Conn, error) {
	address := m.Address(to)
	if address == "" || m.life.Err() != nil {
		return nil, errcode.Unavailable.Errorf("node %08x has no known address", uint32(to))
	}
	c, err := Dial(ctx, m.Network, address, m.CA, p, m.Certificate)
	if errors.Is(err, errcode.Format) {
		m.warnOnce(to, err)
	}
	if err != nil {
		return nil, err
	}
	if c.Peer.ID != to || m.Standing(c.Peer) == Expelled {
		err = errcode.Unavailable.Errorf("%s is not node %08x", address, uint32(to))
	} else {
		err = m.track(c)
	}
	if err != nil {
		_ = c.Close()
		return nil, err
	}
	return c, nil
}

// Dial connects to whichever node of a cluster is at an address. It fails with errcode.Format if their releases do not fit.
func Dial(ctx context.Context, n Network, address string, ca token.Hash, p Protocol, own ...tls.Certificate) (*Conn, error) {
	ctx, cancel := context.WithTimeout(ctx, handshakeTimeout)
	defer cancel()
	raw, err := n.Dial(ctx, address)
	if err != nil {
		return nil, err
	}
	config := pki.Pinned(ca)
	config.NextProtos, config.Certificates = append(p.names(), string(mismatch)), own
	c := &Conn{raw: &bufferedConn{Conn: raw}, protocol: p, forget: func() {}}
	c.raw.readAhead()
	secure := tls.Client(c.raw, config)
	c.Conn = secure
	if err = secure.HandshakeContext(ctx); err == nil {
		c.Peer, err = pki.Identify(secure.ConnectionState().PeerCertificates, ca)
	}
	if err == nil && protocolOf(secure.ConnectionState().NegotiatedProtocol) != p {
		err = hearRelease(secure, address)
	}
	if err != nil {
		_ = raw.Close()
		return nil, err
	}
	return c, nil
}
