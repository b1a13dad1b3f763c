package gossip

import (
	"bytes"
	"compress/lzw"
	"context"
	"encoding/binary"
	"hash/crc32"
	"io"
	"net"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/hashicorp/go-msgpack/v2/codec"

	"github.com/planaria-backup/planaria/fpn"
	"github.com/planaria-backup/planaria/internal/cluster/internal/mesh"
	"github.com/planaria-backup/planaria/internal/rpc"
	"github.com/planaria-backup/planaria/internal/rpc/garble"
)

// deaf is a listener to which nobody connects.
type deaf struct{}

func (deaf) Accept() (net.Conn, error) { return nil, net.ErrClosed }
func (deaf) Close() error              { return nil }
func (deaf) Addr() net.Addr            { return addressOf(1) }

type fields = map[string]any

func message(kind byte, values ...any) []byte {
	out := bytes.NewBuffer([]byte{kind})
	for _, v := range values {
		codec.NewEncoder(out, &msgpack).MustEncode(v)
	}
	return out.Bytes()
}

func compound(parts ...[]byte) []byte {
	data := []byte{kindCompound, byte(len(parts))}
	for _, part := range parts {
		data = binary.BigEndian.AppendUint16(data, uint16(len(part)))
	}
	return append(data, slices.Concat(parts...)...)
}

func checksummed(data []byte) []byte {
	return append(binary.BigEndian.AppendUint32([]byte{kindChecksummed}, crc32.ChecksumIEEE(data)), data...)
}

func compressed(data []byte) []byte {
	const kindCompressed = 9
	var packed bytes.Buffer
	w := lzw.NewWriter(&packed, lzw.LSB, 8)
	_, _ = w.Write(data)
	_ = w.Close()
	return message(kindCompressed, fields{"Algo": 0, "Buf": packed.Bytes()})
}

// second describes node 2, with its name under a key.
func second(key string, vsn ...byte) fields {
	return fields{key: name(2), "Addr": []byte(addressOf(2).IP), "Port": 1, "Incarnation": 1, "Vsn": vsn}
}

var (
	alive = message(kindAlive, second("Node", 1, 5, 2, 0, 0, 0))
	view  = message(kindView, fields{"Nodes": 1, "UserStateLen": 0, "Join": true}, second("Name", 1, 5, 2, 0, 0, 0))
)

// malformed is what would crash memberlist, or have it allocate far more than it was sent.
func malformed() map[string][]byte {
	const kindUser = 8
	return map[string][]byte{
		"too few versions":           message(kindAlive, second("Node", 1, 5, 2)),
		"too few versions in a part": checksummed(compound(message(kindAlive, second("Node", 1)))),
		"too few versions in a view": message(kindView, fields{"Nodes": 1}, second("Name", 1)),
		"negative nodes":             message(kindView, fields{"Nodes": -1}),
		"countless nodes":            message(kindView, fields{"Nodes": 1 << 40}),
		"a header as a list":         message(kindView, []int{0, 1 << 40}),
		"vast state":                 message(kindView, fields{"UserStateLen": 1 << 40}),
		"vast user message":          message(kindUser, fields{"UserMsgLen": 1 << 40}),
		"compressed nothing":         compressed(nil),
		"compressed part":            compound(compressed(alive)),
		"compressed twice":           compressed(compressed(make([]byte, 4<<20))),
		"vast string":                []byte("\x06\x81\xa5Other\xdb\xff\xff\xff\xff"),
	}
}

// withGossip runs a test on node 1, in virtual time.
func withGossip(t *testing.T, test func(*testing.T, *Gossip)) {
	synctest.Test(t, func(t *testing.T) {
		m := mesh.New(mesh.Config{Listener: deaf{}, Address: func(fpn.NodeID) string { return "" }})
		defer m.Close()
		g, err := Start(m, rpc.NewRouter(1))
		if err != nil {
			t.Fatal(err)
		}
		test(t, g)
		g.Close()
		time.Sleep(time.Minute)
	})
}

// hear gives node 1 some bytes as a packet and as a stream, and reports whether it then holds node 2 to be alive.
func hear(t *testing.T, data []byte) (known bool) {
	withGossip(t, func(t *testing.T, g *Gossip) {
		peer := rpc.NewRouter(2)
		peer.Connect(garble.Cable{1: g.transport.router})
		if used := garble.Allocated(func() {
			_, _ = deliver.Call(t.Context(), peer, 1, &packet{From: 2, Data: data})
			near, far := net.Pipe()
			go func() { _, _ = io.Copy(io.Discard, near) }()
			g.transport.offer(far)
			_, _ = near.Write(data)
			synctest.Wait()
			_ = near.Close()
		}); used > 2<<20+64*uint64(len(data)) {
			t.Errorf("%d bytes took %d of memory", len(data), used)
		}
		known = g.Alive(2)
		if time.Sleep(time.Second); !g.Alive(1) {
			t.Error("the node holds itself dead")
		}
	})
	return known
}

func TestOnlyWellFormedGossipIsHeard(t *testing.T) {
	for _, data := range [][]byte{alive, checksummed(compound(alive, alive)), view} {
		if !hear(t, data) {
			t.Errorf("%q is not heard", data)
		}
	}
	for what, data := range malformed() {
		if hear(t, data) {
			t.Errorf("%s: it is heard", what)
		}
	}
}

// wiretap is an rpc.Transport that keeps the packets which are sent.
type wiretap chan *packet

func (w wiretap) RoundTrip(_ context.Context, _ fpn.NodeID, _ string, request rpc.Frame, _ func(io.Reader) error) error {
	p, err := rpc.Decode[packet](bytes.NewReader(slices.Concat(request...)))
	if err == nil {
		w <- p
	}
	return err
}

func TestWhatMemberlistSendsIsWellFormed(t *testing.T) {
	withGossip(t, func(t *testing.T, g *Gossip) {
		sent := make(wiretap, 1000)
		g.transport.router.Connect(sent)
		near, far := net.Pipe()
		defer near.Close()
		g.transport.offer(far)
		_, _ = near.Write(view)
		if _, err := readView(near); err != nil {
			t.Errorf("its view: %v", err)
		}
		if time.Sleep(10 * time.Second); len(sent) == 0 || g.Alive(2) {
			t.Errorf("after %d packets, a silent node counts as alive: %v", len(sent), g.Alive(2))
		}
		for len(sent) > 0 {
			if p := <-sent; p.Check() != nil {
				t.Errorf("its packet %q is refused", p.Data)
			}
		}
	})
}

// Whatever a peer sends, as a packet or as a stream, the node stays alive in its own eyes, and can stop.
func FuzzGossip(f *testing.F) {
	ping := message(kindPing, fields{"SeqNo": 1, "Node": name(1)})
	verdict := fields{"Incarnation": 9, "Node": name(1), "From": name(2)}
	for _, data := range [][]byte{
		alive, view, ping, message(kindDead, verdict), message(kindAck, fields{"SeqNo": 1}), message(kindNack, fields{"SeqNo": 1}),
		message(kindIndirectPing, fields{"SeqNo": 1, "Target": []byte(addressOf(2).IP), "Port": 1, "Node": name(2), "Nack": true}),
		checksummed(ping), compound(ping, alive, message(kindSuspect, verdict)),
	} {
		f.Add(data)
	}
	for _, data := range malformed() {
		f.Add(data)
	}
	f.Fuzz(func(t *testing.T, data []byte) { hear(t, data) })
}
