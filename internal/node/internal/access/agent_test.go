package access_test

import (
	"errors"
	"testing"
	"testing/synctest"

	"github.com/planaria-backup/planaria/internal/block"
	"github.com/planaria-backup/planaria/internal/errcode"
	"github.com/planaria-backup/planaria/internal/faultfs"
	"github.com/planaria-backup/planaria/internal/node"
	"github.com/planaria-backup/planaria/internal/upload"
)

func must(t *testing.T, errs ...error) {
	t.Helper()
	if err := errors.Join(errs...); err != nil {
		t.Fatal(err)
	}
}

func TestATreeThatWasNotSentIsTheAgentsFault(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		ctx, config := t.Context(), node.Config{Dir: "/store", FS: faultfs.New()}
		must(t, node.Init(ctx, config, node.Layout{Cardinality: 2, Redundancy: new(1)}))
		n, err := node.Open(ctx, config)
		must(t, err)
		defer n.Close()
		agent := n.Agent(func(string) bool { return true })
		grant, err := agent.Begin(ctx, "a", nil)
		must(t, err)
		hasher, err := block.NewHasher(grant.AddressKey)
		must(t, err)
		root := block.Block{Pointers: []block.Address{hasher.Address(block.Block{Data: []byte("unsent")})}}
		address := hasher.Address(root)
		expectRefusal := func(lacking string) {
			_, committed := agent.Commit(ctx, grant.Ticket, upload.Stream{Tree: address, Size: 6})
			if moved := agent.MoveOn(ctx, grant.Ticket, address); errcode.Of(committed) != errcode.Invalid || errcode.Of(moved) != errcode.Invalid {
				t.Errorf("without %s, the commit is %s and the move %s: %v", lacking, errcode.Of(committed), errcode.Of(moved), committed)
			}
		}
		expectRefusal("its root")
		_, err = agent.Put(ctx, grant.Ticket, []block.Packed{{Address: address, Bytes: block.Pack(nil, root)}})
		must(t, err)
		expectRefusal("a leaf")
	})
}
