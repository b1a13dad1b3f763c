package garble

import (
	"bytes"
	"cmp"
	"fmt"
	"maps"
	"math"
	"slices"
)

const (
	editSize = 3
	maxEdits = 4
	// maxElements is how many of a list's first elements can be chosen, so that a long one does not get every edit.
	maxElements = 12
	// maxGrown bounds the length of a list or a string that is repeated.
	maxGrown = 1 << 12
)

// The kinds of change.
const (
	replace = iota
	nudge
	grow
	cut
	borrow
	kinds
)

var numbers = []any{
	int64(0), int64(1), int64(-1), int64(2), int64(31), int64(32), int64(33), int64(255), int64(1 << 16), int64(1<<20 + 1), int64(1 << 25),
	int64(math.MaxInt32), int64(math.MinInt32), int64(math.MaxUint32), int64(1 << 40), int64(1 << 62),
	int64(math.MaxInt64), int64(math.MinInt64), uint64(math.MaxUint64), nil,
}

var texts = []string{"", ".", "..", "/", "a/b", "*", "[", "\x00", "\xff", "-1", "0001-01-01T00:00:00Z", "9999-12-31T23:59:59Z"}

// Seeds returns scripts to start from: the empty one, and one of each kind of change.
func Seeds() [][]byte {
	scripts := [][]byte{nil}
	for kind := range byte(kinds) {
		scripts = append(scripts, []byte{kind + 1, kind, 2})
	}
	return scripts
}

// place is one value in a tree, and the way to replace it.
type place struct {
	value any
	set   func(any)
}

// run returns a tree, as CBOR or JSON is decoded without a type, after a script's edits.
func run(tree any, script []byte) any {
	for edit := range slices.Chunk(script[:min(len(script)/editSize, maxEdits)*editSize], editSize) {
		all := places(nil, place{tree, func(v any) { tree = v }})
		at, kind, operand := all[int(edit[0])%len(all)], edit[1]%kinds, int(edit[2])
		if kind == borrow {
			at.set(clone(all[operand%len(all)].value))
		} else {
			at.set(change(at.value, kind, operand))
		}
	}
	return tree
}

func places(all []place, p place) []place {
	all = append(all, p)
	switch v := p.value.(type) {
	case []any:
		for i := range min(len(v), maxElements) {
			all = places(all, place{v[i], func(to any) { v[i] = to }})
		}
	case map[any]any:
		all = fields(all, v)
	case map[string]any:
		all = fields(all, v)
	}
	return all
}

func fields[K comparable](all []place, m map[K]any) []place {
	for _, key := range sortedKeys(m) {
		all = places(all, place{m[key], func(to any) { m[key] = to }})
	}
	return all
}

func sortedKeys[K comparable](m map[K]any) []K {
	return slices.SortedFunc(maps.Keys(m), func(a, b K) int { return cmp.Compare(fmt.Sprint(a), fmt.Sprint(b)) })
}

func clone(value any) any {
	switch v := value.(type) {
	case []any:
		return cloneList(v)
	case map[any]any:
		return cloneMap(v)
	case map[string]any:
		return cloneMap(v)
	}
	return value
}

func cloneList(list []any) []any {
	out := make([]any, len(list))
	for i, element := range list {
		out[i] = clone(element)
	}
	return out
}

func cloneMap[K comparable](m map[K]any) map[K]any {
	out := make(map[K]any, len(m))
	for key, element := range m {
		out[key] = clone(element)
	}
	return out
}

func change(value any, kind byte, operand int) any {
	switch v := value.(type) {
	case bool:
		return !v
	case uint64:
		return changeNumber(v, kind, operand)
	case int64:
		return changeNumber(v, kind, operand)
	case string:
		return string(changeBytes([]byte(v), kind, operand))
	case []byte:
		return changeBytes(v, kind, operand)
	case []any:
		return changeList(v, kind, operand)
	case map[any]any:
		if kind == grow {
			// Fields with numbers for names are left out when they are zero.
			v[uint64(operand%16)] = numbers[operand/16]
			return v
		}
		return dropField(v, operand)
	case map[string]any:
		return dropField(v, operand)
	}
	return numbers[operand%len(numbers)]
}

func changeNumber[N int64 | uint64](n N, kind byte, operand int) any {
	switch kind {
	case nudge:
		return n + N(int8(operand))
	case grow:
		return n << (operand % 64)
	case cut:
		return n >> (operand % 8)
	}
	return numbers[operand%len(numbers)]
}

func changeBytes(b []byte, kind byte, operand int) []byte {
	switch {
	case kind == replace || len(b) == 0:
		return []byte(texts[operand%len(texts)])
	case kind == nudge:
		b = bytes.Clone(b)
		b[operand%len(b)] ^= 1 << (operand % 7)
		return b
	case kind == grow:
		return bytes.Repeat(b, times(len(b), operand))
	}
	return b[:operand%len(b)]
}

func changeList(list []any, kind byte, operand int) any {
	switch {
	case len(list) == 0:
		return []any{numbers[operand%len(numbers)]}
	case kind == replace:
		return nil
	case kind == nudge:
		return append(cloneList(list[1:]), list[0])
	case kind == grow:
		return cloneList(slices.Repeat(list, times(len(places(nil, place{value: list})), operand%40)))
	}
	return list[:operand%len(list)]
}

func times(length, operand int) int { return max(2, min(operand, maxGrown/length)) }

func dropField[K comparable](m map[K]any, operand int) any {
	if keys := sortedKeys(m); len(keys) > 0 {
		delete(m, keys[operand%len(keys)])
	}
	return m
}
