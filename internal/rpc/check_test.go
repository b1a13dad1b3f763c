package rpc

import (
	"context"
	"errors"
	"testing"

	"github.com/planaria-backup/planaria/internal/errcode"
)

type amount struct{ N int }

func (a *amount) Check() error {
	if a.N < 0 {
		return errors.New("it is negative")
	}
	return nil
}

func (a *amount) CheckAnswer(b *amount) error {
	if b.N > a.N {
		return errors.New("it is more than was asked for")
	}
	return nil
}

func TestMessagesFromOtherNodesAreChecked(t *testing.T) {
	const take Method[amount, amount] = "take"
	near, far := NewRouter(1), NewRouter(2)
	near.Connect(cable{far})
	for _, c := range []struct {
		asked, given int
		want         error
	}{{2, 1, nil}, {-1, -1, errcode.Invalid}, {2, -1, errcode.Unavailable}, {2, 3, errcode.Unavailable}} {
		take.Handle(far, func(context.Context, *amount) (*amount, error) { return &amount{c.given}, nil })
		if got, err := take.Call(t.Context(), near, 2, &amount{c.asked}); !errors.Is(err, c.want) || (got == nil) == (err == nil) {
			t.Errorf("%d for %d: got %v and %v, want %v", c.given, c.asked, got, err, c.want)
		}
	}
}
