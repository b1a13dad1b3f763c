package rigged

import (
	"fmt"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/planaria-backup/planaria/internal/api"
	"github.com/planaria-backup/planaria/internal/faultfs"
	"github.com/planaria-backup/planaria/internal/node"
	"github.com/planaria-backup/planaria/test/internal/rig"
)

var threeDisks = node.Layout{Cardinality: 6, Redundancy: new(2), Disks: []string{"/a", "/b", "/c"}}

// hang holds some operations on a folder until release is called.
func hang(n *rig.Node, dir string, ops faultfs.Op) (release func()) {
	over := make(chan struct{})
	n.FS.Inject(faultfs.Rule{Ops: ops, Under: dir, Do: func(faultfs.Call) { <-over }})
	return sync.OnceFunc(func() { close(over) })
}

// ends fails the test unless all the calls, made at once, succeed at some time.
func ends(t *testing.T, calls ...func() error) {
	t.Helper()
	done := make(chan error, len(calls))
	for _, call := range calls {
		go func() { done <- call() }()
	}
	for range calls {
		select {
		case err := <-done:
			must(t, err)
		case <-time.After(rig.Patience):
			t.Fatal("a call hangs with the disk")
		}
	}
}

func TestAHungDiskIsRoutedAround(t *testing.T) {
	for _, nodes := range []int{1, 2} {
		for name, ops := range map[string]faultfs.Op{"all": faultfs.All, "sync": faultfs.Sync, "write": faultfs.Write, "read": faultfs.Read} {
			t.Run(fmt.Sprint(nodes, " ", name), func(t *testing.T) {
				rig.Run(t, rig.Options{Nodes: nodes, Layout: threeDisks}, func(t *testing.T, c *rig.Cluster) {
					n, through := c.Nodes[0], c.Nodes[nodes-1]
					old, during, beside := store(t, n, 1, 200<<10), newBackup(2, 200<<10), newBackup(3, 200<<10)
					release := hang(n, "/a", ops)
					defer release()
					ends(t,
						func() error { return during.put(through) },
						func() error { return beside.put(n) },
						func() error { return old.get(through) },
						func() error { _, err := through.Status(); return err },
					)
					c.AwaitStatus("the disk to be out of use", func(s api.Status) bool {
						return s.Health != api.Healthy && slices.ContainsFunc(n.In(s).Disks, func(d api.DiskStatus) bool {
							return d.Path == "/a" && d.State == api.StateMissing
						})
					})
					restoreEverywhere(t, c, old, during, beside)
					release()
					c.AwaitHealthy()
					gc(t, n)
					wantClean(t, n)
				})
			})
		}
	}
}

func TestANodeStopsAndStartsBesideAHungDisk(t *testing.T) {
	rig.Run(t, rig.Options{Layout: threeDisks}, func(t *testing.T, c *rig.Cluster) {
		n := c.Nodes[0]
		b := store(t, n, 1, 200<<10)
		defer hang(n, "/a", faultfs.All)()
		time.Sleep(5 * time.Second)
		for _, step := range []func() error{n.Stop, n.Start, n.AwaitReady, func() error { return b.get(n) }} {
			ends(t, step)
		}
	})
}

func TestADiskThatHangsAtEachSyncStaysOutOfUse(t *testing.T) {
	rig.Run(t, rig.Options{Layout: threeDisks}, func(t *testing.T, c *rig.Cluster) {
		n := c.Nodes[0]
		defer n.FS.Inject(faultfs.Rule{Ops: faultfs.Sync, Under: "/a", Delay: 50 * time.Second}).Clear()
		b := store(t, n, 1, 200<<10)
		for range 200 {
			time.Sleep(time.Second)
			m := n.Ledger().Map()
			for id, disk := range m.Disks {
				if disk.Path == "/a" && m.Writable(id) {
					t.Fatal("the disk takes writes again")
				}
			}
		}
		must(t, b.get(n))
	})
}
