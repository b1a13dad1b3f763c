package rigged

import (
	"errors"
	"slices"
	"testing"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/planaria-backup/planaria/internal/api"
	"github.com/planaria-backup/planaria/internal/errcode"
	"github.com/planaria-backup/planaria/internal/faultfs"
	"github.com/planaria-backup/planaria/test/internal/rig"
)

func TestNodeWithAnOlderPastCatchesUp(t *testing.T) {
	for name, setBack := range map[string]func(*rig.Node, *faultfs.FS) error{
		"whole image": func(n *rig.Node, image *faultfs.FS) error { n.Revert(image); return nil },
		"no log":      func(n *rig.Node, _ *faultfs.FS) error { return n.FS.Wipe(rig.Dir + "/raft") },
		"no state":    func(n *rig.Node, _ *faultfs.FS) error { return n.FS.Wipe(rig.Dir + "/state") },
	} {
		t.Run(name, func(t *testing.T) {
			rig.Run(t, rig.Options{Nodes: 4}, func(t *testing.T, c *rig.Cluster) {
				n := c.Leader()
				early, image := store(t, n, 1, 300<<10), n.Image()
				late := store(t, n, 2, 300<<10)
				n.Kill()
				must(t, setBack(n, image), n.Start(), n.AwaitReady())
				c.AwaitStatus("full tolerance", func(s api.Status) bool { return s.Health == api.Healthy && s.Tolerates.Nodes == 1 })
				c.Running(n)[0].Wipe()
				must(t, early.get(n), late.get(n))
			})
		})
	}
}

// copyFolder replaces a folder of files with the one in an image.
func copyFolder(t *testing.T, to, from *faultfs.FS, dir string) {
	must(t, to.Wipe(dir))
	for _, file := range from.Files(dir, "") {
		must(t, vfs.CopyAcrossFS(from, file, to, file))
	}
}

func TestFounderFromBeforeTheClusterGrewDoesNotGoItAlone(t *testing.T) {
	grown := func(t *testing.T, c *rig.Cluster) (founder *rig.Node, image *faultfs.FS) {
		founder, image = c.Nodes[0], c.Nodes[0].Image()
		c.Join()
		c.Join()
		c.AwaitHealthy()
		founder.Kill()
		return founder, image
	}
	t.Run("old state", func(t *testing.T) {
		rig.Run(t, rig.Options{}, func(t *testing.T, c *rig.Cluster) {
			founder, image := grown(t, c)
			copyFolder(t, founder.FS, image, rig.Dir+"/state")
			c.Isolate(founder)
			must(t, founder.Start())
			if s, err := founder.Status(); err == nil {
				t.Fatalf("cut off, it answers %+v", s)
			}
			c.Net.Heal()
			c.AwaitHealthy()
			must(t, store(t, founder, 1, 100<<10).get(c.Nodes[1]))
		})
	})
	t.Run("old image", func(t *testing.T) {
		rig.Run(t, rig.Options{}, func(t *testing.T, c *rig.Cluster) {
			founder, image := grown(t, c)
			founder.Revert(image)
			must(t, founder.Start())
			time.Sleep(5 * time.Second)
			if founder.Exit() == nil {
				t.Fatal("it runs on as a cluster of one")
			}
			c.Isolate(founder)
			if err := founder.Start(); !errors.Is(err, errcode.Forbidden) {
				t.Errorf("having found out, it starts again with %v", err)
			}
		})
	})
}

// A voter that has forgotten a commit, and one that never saw it, can overrule it while the third is off.
func TestNodeThatAppliedAnOverruledHistoryStops(t *testing.T) {
	rig.Run(t, rig.Options{Nodes: 3}, func(t *testing.T, c *rig.Cluster) {
		knowing := c.Leader()
		forgetful, ignorant := c.Running(knowing)[0], c.Running(knowing)[1]
		overrule(t, knowing, forgetful, ignorant, 1)
	})
}

// overrule has two voters store some backups without the one that the third has, which must then stop and keep its containers.
func overrule(t *testing.T, knowing, forgetful, ignorant *rig.Node, backups uint64) {
	t.Helper()
	image := forgetful.Image()
	ignorant.Kill()
	store(t, knowing, 1, 100<<10)
	must(t, knowing.Stop())
	forgetful.Revert(image)
	must(t, forgetful.Start(), ignorant.Start())
	for seed := range backups {
		store(t, ignorant, 2+seed, 100<<10)
	}
	kept := containers(knowing)
	must(t, knowing.Start())
	time.Sleep(time.Minute)
	if err := knowing.Exit(); !errors.Is(err, errcode.Damaged) || !slices.Equal(kept, containers(knowing)) {
		t.Errorf("its exit is %v, and %d of %d containers remain", err, len(containers(knowing)), len(kept))
	}
}
