package tarscan

import (
	"bytes"
	"encoding/binary"
)

// maxBody keeps the offset of any member's end within the format's bound on sizes.
const maxBody = 1 << 59

type field struct{ at, size int }

func (f field) of(record *[RecordSize]byte) []byte { return record[f.at : f.at+f.size] }

var (
	nameField     = field{0, 100}
	modeField     = field{100, 8}
	uidField      = field{108, 8}
	gidField      = field{116, 8}
	sizeField     = field{124, 12}
	mtimeField    = field{136, 12}
	checksumField = field{148, 8}
	linkField     = field{157, 100}
	magicField    = field{257, 6}
	userField     = field{265, 32}
	groupField    = field{297, 32}
	prefixField   = field{345, 155}
	realSizeField = field{483, 12}
)

const (
	typeAt         = 156
	isExtendedAt   = 482
	mapContinuesAt = 504
)

func isUstar(record *[RecordSize]byte) bool { return string(magicField.of(record)) == "ustar\x00" }
func isGNU(record *[RecordSize]byte) bool   { return string(magicField.of(record)) == "ustar " }

// StartsHeader reports whether data, which is less than a record, is beyond
// reasonable doubt the start of a header.
func StartsHeader(data []byte) bool {
	var record [RecordSize]byte
	copy(record[:], data)
	sum, ok := number(checksumField.of(&record))
	return ok && sum > 0 && (isUstar(&record) || isGNU(&record))
}

func text(data []byte) []byte {
	if before, _, ok := bytes.Cut(data, []byte{0}); ok {
		return before
	}
	return data
}

// number parses an octal or base-256 field. An empty field is zero.
func number(data []byte) (n int64, ok bool) {
	if data[0]&0x80 != 0 {
		n = int64(int8(data[0]<<1) >> 1)
		for _, b := range data[1:] {
			if n<<8>>8 != n {
				return 0, false
			}
			n = n<<8 | int64(b)
		}
		return n, true
	}
	for len(data) > 0 && data[0] == ' ' {
		data = data[1:]
	}
	for _, b := range data {
		if b == 0 || b == ' ' {
			break
		}
		if b < '0' || b > '7' {
			return 0, false
		}
		n = n<<3 | int64(b-'0')
	}
	return n, true
}

// checksumMatches accepts the sum of signed bytes too, which some old tars wrote.
func checksumMatches(record *[RecordSize]byte) bool {
	want, ok := number(checksumField.of(record))
	if !ok || want <= 0 {
		return false
	}
	// Four 16-bit lanes each add 128 bytes, so none overflows.
	const low = 0x00ff00ff00ff00ff
	var lanes uint64
	for i := 0; i < RecordSize; i += 8 {
		word := binary.LittleEndian.Uint64(record[i:])
		lanes += word&low + word>>8&low
	}
	sum := int64(lanes&0xffff + lanes>>16&0xffff + lanes>>32&0xffff + lanes>>48)
	for _, b := range checksumField.of(record) {
		sum += ' ' - int64(b)
	}
	if sum == want {
		return true
	}
	for _, b := range record {
		sum -= int64(b>>7) << 8
	}
	return sum == want
}
