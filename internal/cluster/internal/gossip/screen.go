package gossip

import (
	"bufio"
	"bytes"
	"encoding/binary"
	"errors"
	"io"
	"net"

	"github.com/hashicorp/go-msgpack/v2/codec"

	"github.com/planaria-backup/planaria/fpn"
)

// Memberlist believes the counts and lengths that it is sent, and inflates compressed
// messages without a limit. So it is given only the kinds that a node of ours sends, once they have been read here.

// The first byte of memberlist's messages.
const (
	kindPing         = 0
	kindIndirectPing = 1
	kindAck          = 2
	kindSuspect      = 3
	kindAlive        = 4
	kindDead         = 5
	kindView         = 6
	kindCompound     = 7
	kindNack         = 11
	kindChecksummed  = 12
)

const (
	// maxPacket is well above the 1,400 bytes that memberlist fills, and maxView is room for ten thousand nodes.
	maxPacket = 4 << 10
	maxView   = 1 << 20
	// versions is how many protocol numbers describe a node.
	versions = 6
)

var errView = errors.New("a node's view of the cluster is malformed")

// member is a node in a view, which has its Name, or in a message that it is alive, which has Node.
type member struct {
	Name, Node string
	Addr, Vsn  []byte
	Port       uint16
}

func (m *member) valid(named string) bool {
	return len(m.Vsn) == versions && len(m.Addr) == net.IPv4len && m.Port == 1 && named == name(fpn.NodeID(binary.BigEndian.Uint32(m.Addr)))
}

// decode refuses a struct that is sent as a list: its fields would be others here than in memberlist.
func decode[T any](d *codec.Decoder, v *T) bool {
	var raw codec.Raw
	const shortMap = 0x80
	return d.Decode(&raw) == nil && len(raw) > 0 && raw[0]&0xf0 == shortMap && codec.NewDecoderBytes(raw, &msgpack).Decode(v) == nil
}

var msgpack codec.MsgpackHandle

func validPacket(data []byte) bool {
	const checksumEnd = 5
	if len(data) >= checksumEnd && data[0] == kindChecksummed {
		data = data[checksumEnd:]
	}
	if len(data) < 2 || len(data) > maxPacket {
		return false
	}
	if data[0] != kindCompound {
		return validMessage(data)
	}
	end := 2 + 2*int(data[1])
	if len(data) < end {
		return false
	}
	for lengths, parts := data[2:end], data[end:]; len(lengths) > 0; lengths = lengths[2:] {
		n := int(binary.BigEndian.Uint16(lengths))
		if n == 0 || n > len(parts) || !validMessage(parts[:n]) {
			return false
		}
		parts = parts[n:]
	}
	return true
}

func validMessage(data []byte) bool {
	var m member
	switch d := codec.NewDecoderBytes(data[1:], &msgpack); data[0] {
	case kindPing, kindIndirectPing, kindAck, kindNack, kindSuspect, kindDead:
		return decode(d, &m)
	case kindAlive:
		return decode(d, &m) && m.valid(m.Node)
	}
	return false
}

// readView returns the one message that a stream has in each direction.
func readView(r io.Reader) ([]byte, error) {
	var (
		view   bytes.Buffer
		header struct{ Nodes, UserStateLen int }
	)
	in := bufio.NewReader(io.TeeReader(io.LimitReader(r, maxView), &view))
	kind, err := in.ReadByte()
	if err != nil {
		return nil, err
	}
	d := codec.NewDecoder(in, &msgpack)
	if kind != kindView || !decode(d, &header) || header.Nodes < 0 || header.UserStateLen != 0 {
		return nil, errView
	}
	for range header.Nodes {
		if m := (member{}); !decode(d, &m) || !m.valid(m.Name) {
			return nil, errView
		}
	}
	return view.Bytes(), nil
}

// screened is a stream of which nothing is read before its whole message has been.
type screened struct {
	net.Conn
	view *bytes.Reader
}

func (s *screened) Read(p []byte) (int, error) {
	if s.view == nil {
		view, err := readView(s.Conn)
		if s.view = bytes.NewReader(view); err != nil {
			return 0, err
		}
	}
	return s.view.Read(p)
}
