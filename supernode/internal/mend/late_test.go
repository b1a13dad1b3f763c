package mend

import (
	"errors"
	"testing"

	"github.com/planaria-backup/planaria/internal/errcode"
	"github.com/planaria-backup/planaria/supernode/internal/peer"
	"github.com/planaria-backup/planaria/synchron"
)

// Nothing would sync such a container, and it could pass for the one that is lost.
func TestALateAppendBringsNoLostContainerBack(t *testing.T) {
	w := newTwins(t)
	w.must(w.fs.Remove(w.fs.Files(folderOf(counted), ".scc")[0]))
	request := &peer.AppendRequest{Synchron: w.s.ID, Offset: synchron.Start, Parts: []peer.Part{{Disk: counted}}}
	request.Chunks = [][]byte{make([]byte, sample.Size())}
	sample.Frame(request.Chunks[0])
	w.s.Container(0).Stamp(request.Chunks[0], synchron.Start)
	_, err := peer.Append.Call(t.Context(), w.router, w.router.Self(), request)
	if w.holder.Close(); !errors.Is(err, errcode.Stale) || w.good(counted) > 0 {
		t.Fatalf("the append gave %v, and left %d fragments", err, w.good(counted))
	}
}
