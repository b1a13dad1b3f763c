package share_test

import (
	"errors"
	"testing"
	"time"

	"github.com/planaria-backup/planaria/internal/catalog"
	"github.com/planaria-backup/planaria/internal/errcode"
	"github.com/planaria-backup/planaria/internal/node"
	"github.com/planaria-backup/planaria/internal/share"
	"github.com/planaria-backup/planaria/internal/share/fsop"
)

func TestAChangeThatHasLingeredIsNotMade(t *testing.T) {
	withStore(t, narrow, func(t *testing.T, s *store) {
		arrived := time.Now()
		time.Sleep(fsop.ChangeTime + time.Second)
		file, began := s.put(fsop.Root, "file", []byte("new")), time.Now()
		s.refuses(errcode.Unavailable, fsop.Request{Op: fsop.Write, Arrived: arrived, File: file, Data: []byte("old")})
		s.refuses(errcode.Unavailable, fsop.Request{Op: fsop.Remove, Arrived: arrived, File: fsop.Root, Name: "file"})
		s.do(fsop.Request{Op: fsop.Stat, Arrived: arrived, File: file})
		if s.expect(file, []byte("new")); time.Since(began) > time.Second {
			t.Fatalf("the refusals took %v", time.Since(began))
		}
	})
}

func TestACopyOfAnAnsweredWriteIsNotMadeUnderTheNextClaim(t *testing.T) {
	withStore(t, narrow, func(t *testing.T, s *store) {
		file := s.put(fsop.Root, "file", nil)
		write := fsop.Request{Op: fsop.Write, Tag: fsop.Tag{1}, File: file, Data: []byte("old")}
		lingering := write
		lingering.Arrived = time.Now()
		time.Sleep(time.Millisecond)
		s.do(write)
		s.do(fsop.Request{Op: fsop.Write, File: file, Data: []byte("new"), Stable: true})
		claim := catalog.Claim{Kind: share.Kind, Name: s.export.Name, Node: s.Volumes().Router.Self()}
		if _, err := catalog.TakeOver.Propose(t.Context(), s.Ledger(), claim); err != nil {
			t.Fatal(err)
		}
		s.expect(file, []byte("new"))
		s.refuses(errcode.Unavailable, lingering)
		s.expect(file, []byte("new"))
		// A client that has not had the answer sends it afresh.
		s.do(write)
		s.expect(file, []byte("old"))
	})
}

func TestACommitReportsAFullStoreOnce(t *testing.T) {
	withStore(t, node.Layout{Cardinality: 4, Capacity: 24 * mib}, func(t *testing.T, s *store) {
		file := s.put(fsop.Root, "file", nil)
		commit := fsop.Request{Op: fsop.Commit, File: file}
		var err error
		// With gaps between them the writes stay in memory, so it is a commit that finds the store full.
		for i := uint64(1); err == nil && i < 40; i++ {
			s.do(fsop.Request{Op: fsop.Write, File: file, Offset: 2 * i * mib, Data: random(i, mib)})
			_, err = s.try(commit)
		}
		if !errors.Is(err, errcode.NoSpace) {
			t.Fatal(err)
		}
		s.do(commit)
	})
}
