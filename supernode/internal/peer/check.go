package peer

import (
	"cmp"
	"errors"
	"fmt"

	"github.com/planaria-backup/planaria/fpn"
	"github.com/planaria-backup/planaria/internal/block"
	"github.com/planaria-backup/planaria/internal/ledger"
	"github.com/planaria-backup/planaria/synchron"
)

// Bounds that no sound message comes near.
const (
	// maxOffset is past the end of any container, and keeps sums of offsets from overflowing.
	maxOffset = 1 << 40
	// maxSynchrons bounds those in one rewrite or discard, and maxLocations the copies of one block.
	maxSynchrons = 1 << 12
	maxLocations = 1 << 10
)

func all[T any](list []T, check func(T) error) error {
	for _, item := range list {
		if err := check(item); err != nil {
			return err
		}
	}
	return nil
}

func within[N ~int | ~int32 | ~int64 | ~uint8](what string, n, least, most N) error {
	if n < least || n > most {
		return fmt.Errorf("%s is %d, and must be from %d to %d", what, n, least, most)
	}
	return nil
}

func checkCounts[N ~int64](counts ...N) error {
	return all(counts, func(n N) error { return within("a count", n, 0, 1<<60) })
}

func checkOffset(offset int64) error { return within("an offset", offset, 0, maxOffset) }

func checkRange(r Range) error {
	return cmp.Or(checkOffset(r.Start), within("the end of a range", r.End, r.Start, maxOffset))
}

func checkFault(f Fault) error { return all(f.Ranges, checkRange) }

func checkPrefix(p fpn.Prefix) error {
	if !p.Valid() {
		return errors.New("a prefix is too long, or has bits past its length")
	}
	return nil
}

func maskOf(parts []Part) (m Mask) {
	for _, part := range parts {
		m |= 1 << part.Component
	}
	return m
}

func checkParts(parts []Part, cardinality int) error {
	if m := maskOf(parts); m.Count() != len(parts) || m>>cardinality != 0 {
		return fmt.Errorf("a component is named twice, or is not one of %d", cardinality)
	}
	return nil
}

func checkContents(c ledger.Contents) error {
	return cmp.Or(
		checkOffset(c.Length), within("the number of blocks", c.Blocks, min(c.Length, 1), c.Length/synchron.RecordHeaderSize),
		checkCounts(c.PlainBytes, c.SealedBytes), within("a class", c.Needed, uint8(min(c.Length, 1)), fpn.MaxCardinality),
	)
}

func checkLocation(l Location) error {
	return cmp.Or(checkOffset(l.Offset), within("a block's size", l.Sealed, 1, block.MaxSealed), within("a class", l.Needed, 1, fpn.MaxCardinality))
}
