package chunk

import (
	"bytes"
	"math/rand/v2"
	"testing"

	"github.com/restic/chunker"
)

func randomBytes(n int) []byte {
	data := make([]byte, n)
	_, _ = rand.NewChaCha8([32]byte{}).Read(data)
	return data
}

// plainCut is the definition, with nothing skipped or unrolled.
func plainCut(data []byte) int {
	var h uint64
	for i, b := range data {
		if h = h<<1 + gear[b]; i+1 >= Min && h>>49 == 0 || i+1 == Max {
			return i + 1
		}
	}
	return 0
}

func TestCutFollowsItsDefinitionInAnyNumberOfSteps(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 1))
	data := append(make([]byte, 2*Max), randomBytes(16<<20)...)
	for len(data) > Max {
		want := plainCut(data)
		got := 0
		for seen := 0; got == 0; {
			next := min(seen+rng.IntN(1<<rng.IntN(18)), len(data))
			got, seen = Cut(data[:next], seen), next
		}
		if got != want || Cut(data[:want], want-1) != want || Cut(data[:want-1], 0) != 0 {
			t.Fatalf("cut at %d, want %d", got, want)
		}
		data = data[want:]
	}
}

func TestIsZero(t *testing.T) {
	data := make([]byte, 100)
	for i := range data {
		data[i] = 1
		if IsZero(data) || !IsZero(data[:i]) || !IsZero(data[i+1:]) {
			t.Fatalf("wrong with byte %d set", i)
		}
		data[i] = 0
	}
}

// BenchmarkChunkers compares Cut with a Rabin chunker under the same limits.
func BenchmarkChunkers(b *testing.B) {
	data := randomBytes(64 << 20)
	b.Run("gear", func(b *testing.B) {
		b.SetBytes(int64(len(data)))
		for b.Loop() {
			for rest, n := data, 1; n > 0; rest = rest[n:] {
				n = Cut(rest, 0)
			}
		}
	})
	b.Run("restic", func(b *testing.B) {
		b.SetBytes(int64(len(data)))
		buffer := make([]byte, Max)
		for b.Loop() {
			c := chunker.New(bytes.NewReader(data), 0x3DA3358B4DC173, chunker.WithBoundaries(Min, Max), chunker.WithAverageBits(15))
			for err := error(nil); err == nil; {
				_, err = c.Next(buffer)
			}
		}
	})
}
