package counters

import (
	"encoding/binary"
	"errors"
	"slices"

	"github.com/cockroachdb/pebble/v2"

	"github.com/planaria-backup/planaria/internal/block"
	"github.com/planaria-backup/planaria/internal/kv"
)

// The first byte of a key.
const (
	tagCount  = 'c' // address: count
	tagDigest = 'd' // shard: the digest of its counts, written in the same batch as they are
	tagFormat = 'f'
	tagUndo   = 'u' // epoch, sequence number: the deltas that a run has applied
)

var errMalformed = errors.New("an entry is malformed")

// table is the counters on disk. One goroutine uses it at a time.
type table struct {
	db      *kv.DB
	digests Digests
}

func openTable(dir string, options kv.Options) (*table, error) {
	options.PrefixLen, options.Apart = 1+block.AddressSize, []byte{tagCount + 1}
	db, err := kv.Open(dir, options)
	if err != nil {
		return nil, err
	}
	t := &table{db: db}
	err = t.scan([]byte{tagDigest}, []byte{tagFormat + 1}, func(key, value []byte) (bool, error) {
		switch {
		case key[0] == tagFormat && len(value) == 1:
			return true, kv.CheckFormat(dir, int(value[0]))
		case key[0] == tagDigest && len(key) == 2:
			return true, kv.Unmarshal(value, &t.digests[key[1]])
		}
		return false, errMalformed
	})
	if err == nil {
		b := db.NewBatch()
		_ = b.Set([]byte{tagFormat}, []byte{kv.Format}, nil)
		err = db.Commit(b, false)
	}
	if err != nil {
		return nil, errors.Join(err, db.Close())
	}
	return t, nil
}

func (t *table) scan(lower, upper []byte, visit func(key, value []byte) (more bool, _ error)) error {
	it, err := t.db.NewIter(&pebble.IterOptions{LowerBound: lower, UpperBound: upper})
	if err != nil {
		return err
	}
	for more := it.First(); more && err == nil; more = more && it.Next() {
		more, err = visit(it.Key(), it.Value())
	}
	return errors.Join(err, it.Close())
}

func countKey(a block.Address) []byte { return append([]byte{tagCount}, a[:]...) }

// shardEnd is above every key of a shard, and below those of the next.
func shardEnd(s Shard) []byte {
	if s == Shards-1 {
		return []byte{tagCount + 1}
	}
	return []byte{tagCount, s + 1}
}

func parseCount(value []byte) (int64, error) {
	count, n := binary.Varint(value)
	if n != len(value) || count <= 0 {
		return 0, errMalformed
	}
	return count, nil
}

func negative(count int64) bool { return count < 0 }

func (t *table) counts(addresses []block.Address) ([]int64, error) {
	counts := make([]int64, len(addresses))
	return counts, t.db.Probe(tagCount, addresses, func(i int, _, value []byte) (err error) {
		counts[i], err = parseCount(value)
		return err
	})
}

// after returns what the counts would be with deltas, whose addresses all differ.
func (t *table) after(deltas []Delta) ([]int64, error) {
	counts, err := t.counts(Addresses(deltas))
	for i, d := range deltas {
		counts[i] += d.By
	}
	return counts, err
}

// write commits b with the counts that deltas lead to.
func (t *table) write(b *pebble.Batch, deltas []Delta, counts []int64) error {
	before := t.digests
	for i, d := range deltas {
		if t.digests.Add(d.Address, d.By); counts[i] == 0 {
			_ = b.Delete(countKey(d.Address), nil)
		} else {
			_ = b.Set(countKey(d.Address), binary.AppendVarint(nil, counts[i]), nil)
		}
	}
	for s, digest := range t.digests {
		if digest != before[s] {
			_ = b.Set([]byte{tagDigest, Shard(s)}, kv.Marshal(digest), nil)
		}
	}
	return t.db.Commit(b, false)
}

func undoKey(epoch, sequence uint64) []byte {
	return binary.BigEndian.AppendUint64(binary.BigEndian.AppendUint64([]byte{tagUndo}, epoch), sequence)
}

// apply is write, in a way that resolve can undo.
func (t *table) apply(epoch, sequence uint64, deltas []Delta, counts []int64) error {
	b := t.db.NewBatch()
	// The last is undone first, so that no count passes through a negative value.
	_ = b.Set(undoKey(epoch, ^sequence), kv.Marshal(deltas), nil)
	return t.write(b, deltas, counts)
}

// resolve keeps the changes of the run that has settled, and undoes those of any other.
func (t *table) resolve(settled uint64) error {
	logged := false
	err := t.scan([]byte{tagUndo}, []byte{tagUndo + 1}, func(key, value []byte) (bool, error) {
		var deltas []Delta
		if len(key) != 17 || kv.Unmarshal(value, &deltas) != nil || checkDeltas(deltas) != nil {
			return false, errMalformed
		}
		if logged = true; binary.BigEndian.Uint64(key[1:]) == settled {
			return false, nil
		}
		for i := range deltas {
			deltas[i].By = -deltas[i].By
		}
		counts, err := t.after(deltas)
		if err != nil {
			return false, err
		}
		if slices.ContainsFunc(counts, negative) {
			return false, errMalformed
		}
		b := t.db.NewBatch()
		_ = b.Delete(key, nil)
		return true, t.write(b, deltas, counts)
	})
	if err != nil || !logged {
		return err
	}
	b := t.db.NewBatch()
	_ = b.DeleteRange([]byte{tagUndo}, []byte{tagUndo + 1}, nil)
	return t.db.Commit(b, false)
}

// dump returns up to limit counts of a shard, after an address.
func (t *table) dump(s Shard, after block.Address, limit int) (counts []Delta, _ error) {
	lower := []byte{tagCount, s}
	if !after.IsZero() {
		lower = append(countKey(after), 0)
	}
	err := t.scan(lower, shardEnd(s), func(key, value []byte) (bool, error) {
		count, err := parseCount(value)
		if err != nil || len(key) != 1+block.AddressSize {
			return false, errMalformed
		}
		counts = append(counts, Delta{Address: block.Address(key[1:]), By: count})
		return len(counts) < limit, nil
	})
	return counts, err
}

func (t *table) drop(s Shard) error {
	b := t.db.NewBatch()
	_ = b.DeleteRange([]byte{tagCount, s}, shardEnd(s), nil)
	_ = b.Delete([]byte{tagDigest, s}, nil)
	t.digests[s] = Digest{}
	return t.db.Commit(b, false)
}

func (t *table) sync() error {
	b := t.db.NewBatch()
	_ = b.Set([]byte{tagFormat}, []byte{kv.Format}, nil)
	return t.db.Commit(b, true)
}
