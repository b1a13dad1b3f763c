package kv

import (
	"testing"
	"time"
)

func TestEveryTimeThatDecodesCanBeEncodedAgain(t *testing.T) {
	for _, seconds := range []int64{1 << 50, -1 << 50, 1 << 30} {
		var first, second time.Time
		if err := Unmarshal(Marshal(seconds), &first); err != nil {
			t.Fatal(err)
		}
		if err := Unmarshal(Marshal(first), &second); err != nil || second.Unix() != seconds {
			t.Errorf("%d seconds come back as %d, %v", seconds, second.Unix(), err)
		}
	}
}
