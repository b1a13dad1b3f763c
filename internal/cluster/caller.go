package cluster

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"strings"
	"sync"
	"time"

	"github.com/planaria-backup/planaria/fpn"
	"github.com/planaria-backup/planaria/internal/buffers"
	"github.com/planaria-backup/planaria/internal/cluster/internal/mesh"
	"github.com/planaria-backup/planaria/internal/errcode"
	"github.com/planaria-backup/planaria/internal/kv"
	"github.com/planaria-backup/planaria/internal/rpc"
)

const (
	// callTimeout bounds a call whose context has no deadline.
	callTimeout = time.Minute
	idleTimeout = time.Minute
	// controlPrefix starts the methods that, like Raft's, must be tried even on a node that is held to be out of reach.
	controlPrefix = "cluster."
	// addressHeader tells a peer where the caller listens, in case its ledger is out of date.
	addressHeader = "Planaria-Address"
	statusRefused = http.StatusUnprocessableEntity
)

// caller is an rpc.Transport over HTTP/1.1, which gives each call in flight its own connection.
type caller struct {
	mesh     *mesh.Mesh
	protocol mesh.Protocol
	address  string
	outages  outages

	mu    sync.Mutex
	peers map[fpn.NodeID]*peer
	down  func(fpn.NodeID) bool
}

func newCaller(m *mesh.Mesh, p mesh.Protocol, address string) *caller {
	return &caller{
		mesh: m, protocol: p, address: address, outages: outages{spans: map[fpn.NodeID]outage{}},
		peers: map[fpn.NodeID]*peer{}, down: func(fpn.NodeID) bool { return false },
	}
}

type peer struct {
	transport *http.Transport
	// up ends when the node is declared down or has long been silent, and with it the calls to it.
	up      context.Context
	declare context.CancelFunc
}

func (c *caller) peer(id fpn.NodeID) *peer {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.peers[id] == nil {
		p := &peer{transport: &http.Transport{
			DialContext: func(ctx context.Context, _, _ string) (net.Conn, error) {
				conn, err := c.mesh.Dial(ctx, id, c.protocol)
				if err != nil {
					return nil, err
				}
				return bulkConn{conn}, nil
			},
			MaxIdleConnsPerHost: 48, IdleConnTimeout: idleTimeout / 2, DisableCompression: true,
		}}
		if p.up, p.declare = context.WithCancel(context.Background()); c.away(id) {
			p.declare()
		}
		c.peers[id] = p
	}
	return c.peers[id]
}

// bulkConn lets net/http copy a request's body through a large buffer.
type bulkConn struct{ *mesh.Conn }

func (b bulkConn) ReadFrom(r io.Reader) (int64, error) {
	buffer := buffers.Get(256 << 10)
	defer buffers.Put(buffer)
	return io.CopyBuffer(struct{ io.Writer }{b.Conn}, r, buffer[:252<<10])
}

// away needs c.mu. The cluster may hold a node to be up that this one cannot hear.
func (c *caller) away(id fpn.NodeID) bool {
	length, _ := c.outages.of(id)
	return c.down(id) || length >= outageLimit
}

func (c *caller) setDown(down func(fpn.NodeID) bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.down = down
	for id, p := range c.peers {
		if c.review(id); down(id) {
			p.transport.CloseIdleConnections()
		}
	}
}

// review needs c.mu.
func (c *caller) review(id fpn.NodeID) {
	if p := c.peers[id]; c.away(id) {
		p.declare()
	} else if p.up.Err() != nil {
		again := &peer{transport: p.transport}
		again.up, again.declare = context.WithCancel(context.Background())
		c.peers[id] = again
	}
}

func (c *caller) note(id fpn.NodeID, answered bool) {
	c.outages.note(id, answered)
	c.mu.Lock()
	defer c.mu.Unlock()
	c.review(id)
}

// RoundTrip implements rpc.Transport.
func (c *caller) RoundTrip(parent context.Context, to fpn.NodeID, method string, request rpc.Frame, read func(io.Reader) error) error {
	p, timeout := c.peer(to), callTimeout
	if deadline, bounded := parent.Deadline(); bounded {
		timeout = time.Until(deadline)
	}
	ctx, cancel := context.WithTimeout(parent, timeout)
	defer cancel()
	if c.protocol != mesh.Raft && !strings.HasPrefix(method, controlPrefix) {
		defer context.AfterFunc(p.up, cancel)()
	}
	refusal, err := exchange(ctx, p.transport, method, c.address, request, read)
	if err == nil {
		c.note(to, true)
		return refusal
	}
	if !errors.Is(ctx.Err(), context.Canceled) {
		c.note(to, false)
		p.transport.CloseIdleConnections() // they are likely to be as dead
	}
	if p.up.Err() != nil {
		err = errors.New("it is down, or out of this node's reach")
	}
	return errcode.Unavailable.Errorf("node %08x does not answer: %v", uint32(to), err)
}

// exchange tells the peer's own refusal from a failure to hear it.
func exchange(ctx context.Context, t http.RoundTripper, method, from string, request rpc.Frame, read func(io.Reader) error) (refusal, err error) {
	body := &frameReader{rest: append(rpc.Frame(nil), request...)}
	defer body.detach()
	r, err := http.NewRequestWithContext(ctx, http.MethodPost, "http://peer/"+method, io.NopCloser(body))
	if err != nil {
		return nil, err
	}
	r.ContentLength, r.Header[addressHeader], r.Header["User-Agent"] = request.Size(), []string{from}, nil
	response, err := t.RoundTrip(r)
	if err != nil {
		return nil, err
	}
	defer func() {
		_, _ = response.Body.Read(make([]byte, 1)) // reaching the end frees the connection
		_ = response.Body.Close()
	}()
	if response.StatusCode == http.StatusOK {
		return nil, read(response.Body)
	}
	var wire errcode.Wire
	data, err := io.ReadAll(io.LimitReader(response.Body, 64<<10))
	if err != nil || response.StatusCode != statusRefused || kv.Unmarshal(data, &wire) != nil || wire.Code == "" {
		return nil, fmt.Errorf("it sent status %d", response.StatusCode)
	}
	return wire.Err(), nil
}

// frameReader is a request's body. net/http may go on reading one after a
// failure, when its buffers belong to someone else again, hence detach.
type frameReader struct {
	mu   sync.Mutex
	rest rpc.Frame
}

func (f *frameReader) Read(p []byte) (n int, err error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	for len(f.rest) > 0 && (n < len(p) || len(f.rest[0]) == 0) {
		copied := copy(p[n:], f.rest[0])
		if n, f.rest[0] = n+copied, f.rest[0][copied:]; len(f.rest[0]) == 0 {
			f.rest = f.rest[1:]
		}
	}
	if len(f.rest) == 0 {
		err = io.EOF
	}
	return n, err
}

func (f *frameReader) detach() {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.rest = nil
}
