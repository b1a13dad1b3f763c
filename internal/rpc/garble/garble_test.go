package garble

import (
	"bytes"
	"context"
	"reflect"
	"testing"

	"github.com/planaria-backup/planaria/internal/rpc"
)

type parcel struct {
	rpc.Bulk
	Counts []int64
	Name   string
}

func TestTapEditsTheChosenMessageOnce(t *testing.T) {
	const echo rpc.Method[parcel, parcel] = "echo"
	near, far := rpc.NewRouter(1), rpc.NewRouter(2)
	tap := &Tap{Transport: Cable{2: far}}
	near.Connect(tap)
	var seen []int64
	echo.Handle(far, func(_ context.Context, p *parcel) (*parcel, error) {
		seen = p.Counts
		return &parcel{Counts: p.Counts, Name: p.Name, Bulk: rpc.Bulk{Chunks: [][]byte{bytes.Clone(p.Chunks[0])}}}, nil
	})
	call := func(handled, answered int64, chunk string) {
		t.Helper()
		got, err := echo.Call(t.Context(), near, 2, &parcel{Counts: []int64{7}, Name: "name", Bulk: rpc.Bulk{Chunks: [][]byte{[]byte("data")}}})
		if err != nil || !reflect.DeepEqual(seen, []int64{handled}) || got.Counts[0] != answered || got.Name != "name" || string(got.Chunks[0]) != chunk {
			t.Fatalf("the handler saw %v, and the caller %+v, %v", seen, got, err)
		}
	}
	script := []byte{3, replace, 2, 5, cut, 1}
	for answer, handled := range map[bool]int64{false: -1, true: 7} {
		if !tap.During(Target{"echo", answer, script}, func() { call(handled, -1, "d"); call(7, 7, "data") }) {
			t.Error("the target counts as not met")
		}
	}
	if tap.During(Target{"other", false, script}, func() { call(7, 7, "data") }) {
		t.Error("a method that was not called counts as met")
	}
}

func TestJSONKeepsWhatIsNotEdited(t *testing.T) {
	got := JSON([]byte(`{"a": 18446744073709551615, "b": [1]} {"c": 1.5}`), []byte{4, nudge, 2})
	if want := "{\"a\":18446744073709551615,\"b\":[3]}\n{\"c\":1.5}\n"; string(got) != want {
		t.Errorf("got %q, want %q", got, want)
	}
}
