package share

import (
	"testing"

	"github.com/planaria-backup/planaria/internal/rpc"
	"github.com/planaria-backup/planaria/internal/share/fsop"
)

func TestAskingAboutAShareMakesNoSeat(t *testing.T) {
	s := &Service{seats: map[string]*seat{}}
	if s.owns("none") || len(s.seats) > 0 {
		t.Errorf("the seats are %v", s.seats)
	}
}

func TestMalformedCallsAndAnswersAreRefused(t *testing.T) {
	of := func(op fsop.Op) *call { return &call{Request: fsop.Request{Op: op, Count: 1}} }
	if err := of(fsop.Stat).CheckAnswer(&answer{Refusal: fsop.Gone}); err != nil {
		t.Errorf("a refusal: %v", err)
	}
	for what, err := range map[string]error{
		"an unknown operation":        of(fsop.RemoveDir + 1).Check(),
		"a write without data":        of(fsop.Write).Check(),
		"a lookup without attributes": of(fsop.Lookup).CheckAnswer(&answer{}),
		"a read of too much":          of(fsop.Read).CheckAnswer(&answer{Bulk: rpc.Bulk{Chunks: [][]byte{{1, 2}}}}),
	} {
		if err == nil {
			t.Errorf("%s passes", what)
		}
	}
}
