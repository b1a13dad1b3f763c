package cluster

import (
	"io"

	"github.com/hashicorp/raft"

	"github.com/planaria-backup/planaria/internal/cluster/internal/raftstore"
)

// fsm is a raft.FSM. Its snapshots are empty: see raftstore.Snapshots.
type fsm struct {
	machine Machine
	journal *Journal
}

type outcome struct {
	result []byte
	entry  raftstore.Mark
	err    error
}

func (f fsm) Apply(log *raft.Log) any {
	o := outcome{entry: raftstore.Mark{At: raftstore.Position{Term: log.Term, Index: log.Index}}, err: raftstore.ErrOverruled}
	// Raft queues what is committed, and would take it back meanwhile for a leader that lacks it.
	if f.journal.Claim(o.entry) {
		o.entry.Stamp = f.journal.MarkAt(log.Index).Stamp
		o.result, o.err = f.machine.Apply(log.Index, log.Data)
	}
	if o.err != nil {
		f.journal.Failed(o.err)
	}
	return o
}

func (f fsm) Snapshot() (raft.FSMSnapshot, error) { return f, nil }
func (fsm) Restore(r io.ReadCloser) error         { return r.Close() }
func (fsm) Persist(raft.SnapshotSink) error       { return nil }
func (fsm) Release()                              {}
