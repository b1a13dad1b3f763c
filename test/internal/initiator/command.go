package initiator

import (
	"encoding/binary"
	"fmt"
	"strings"
)

// Reply is the outcome of a command.
type Reply struct {
	Status      byte
	Sense, Data []byte
	// Residual is negative for an overflow.
	Residual int
}

// String gives "good", "conflict", or the sense as KEY/ASC/ASCQ with its flags and its information.
func (r Reply) String() string {
	switch {
	case r.Status == 0:
		return "good"
	case r.Status == 0x18:
		return "conflict"
	case r.Status != 2 || len(r.Sense) < 18 || r.Sense[0]&0x7e != 0x70:
		return fmt.Sprintf("status %#x with the sense %x", r.Status, r.Sense)
	}
	var text strings.Builder
	text.WriteString(fmt.Sprintf("%x/%02x/%02x", r.Sense[2]&15, r.Sense[12], r.Sense[13]))
	for i, flag := range []string{" FILEMARK", " EOM", " ILI"} {
		if r.Sense[2]&(0x80>>i) != 0 {
			text.WriteString(flag)
		}
	}
	if r.Sense[0]&0x80 != 0 {
		text.WriteString(fmt.Sprint(" ", int32(binary.BigEndian.Uint32(r.Sense[3:]))))
	}
	if r.Sense[0]&1 != 0 {
		text.WriteString(" deferred")
	}
	return text.String()
}

// Start sends a command that writes out, or reads up to in bytes, and returns its tag.
func (s *Session) Start(lun byte, cdb, out []byte, in int) (uint32, error) {
	p := &PDU{[48]byte{0x01, 0x81, 9: lun}, out[:min(len(out), s.firstBurst, s.segment)]}
	if copy(p.Header[32:], cdb); len(out) > 0 {
		p.Header[1] |= 0x20
	} else if in > 0 {
		p.Header[1] |= 0x40
	}
	p.set(20, uint32(len(out)+in))
	return s.request(p)
}

// Do runs a command to its end.
func (s *Session) Do(lun byte, cdb, out []byte, in int) (r Reply, _ error) {
	tag, err := s.Start(lun, cdb, out, in)
	for sequence, burst := uint32(0), 0; err == nil; sequence++ {
		var p *PDU
		if p, err = s.Receive(); err != nil {
			break
		}
		switch op, flags := p.Header[0], p.Header[1]; {
		case p.get(16) != tag || p.get(36) != sequence:
			return r, fmt.Errorf("%x is not part %d of task %d", p.Header, sequence, tag)
		case op == 0x31:
			err = s.supply(p, out)
			continue
		case op == 0x25:
			if burst += len(p.Data); int(p.get(40)) != len(r.Data) || burst > s.options.Burst {
				return r, fmt.Errorf("%x is out of order, or makes a burst too long", p.Header)
			}
			if r.Data = append(r.Data, p.Data...); flags&0x80 != 0 {
				burst = 0
			}
			if flags&1 == 0 {
				continue
			}
		case op != 0x21:
			return r, fmt.Errorf("%x is no answer to a command", p.Header)
		case len(p.Data) > 2:
			r.Sense = p.Data[2:][:binary.BigEndian.Uint16(p.Data)]
		}
		r.Status, r.Residual = p.Header[3], int(p.get(44))*(int(p.Header[1]>>1&1)-int(p.Header[1]>>2&1))
		if len(out) == 0 && len(r.Data) != in-max(r.Residual, 0) {
			err = fmt.Errorf("%d of %d bytes have come, with a residual of %d", len(r.Data), in, r.Residual)
		}
		return r, err
	}
	return r, err
}

// supply answers an R2T.
func (s *Session) supply(r2t *PDU, out []byte) error {
	offset, end := int(r2t.get(40)), int(r2t.get(40)+r2t.get(44))
	if end > len(out) || end-offset > s.options.Burst {
		return fmt.Errorf("%x asks for too much", r2t.Header)
	}
	for sequence := uint32(0); offset < end; sequence++ {
		p := &PDU{[48]byte{0x05}, out[offset:min(end, offset+s.segment)]}
		copy(p.Header[8:24], r2t.Header[8:24])
		p.set(36, sequence)
		p.set(40, uint32(offset))
		if offset += len(p.Data); offset == end {
			p.Header[1] = 0x80
		}
		if err := s.send(p); err != nil {
			return err
		}
	}
	return nil
}
