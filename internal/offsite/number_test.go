package offsite

import (
	"errors"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/planaria-backup/planaria/internal/api"
	"github.com/planaria-backup/planaria/internal/block"
	"github.com/planaria-backup/planaria/internal/catalog"
	"github.com/planaria-backup/planaria/internal/errcode"
	"github.com/planaria-backup/planaria/internal/faultfs"
	"github.com/planaria-backup/planaria/internal/ledger"
	"github.com/planaria-backup/planaria/internal/node"
	"github.com/planaria-backup/planaria/internal/upload"
)

func backUp(t *testing.T, n *node.Node, name, content string) {
	t.Helper()
	time.Sleep(time.Second)
	_, err := n.Backup(t.Context(), name, strings.NewReader(content), api.BackupOptions{})
	must(t, err)
}

// strayRoot returns what a disk could bring back of another a@1: its root in the trash, or that of its deletion.
func strayRoot(t *testing.T, deleted bool) (root catalog.Root) {
	n := newNode(t, faultfs.New())
	backUp(t, n, "a", "another version")
	_, err := catalog.Delete.Propose(t.Context(), n.Ledger(), api.Deletion{Name: "a", Now: deleted})
	must(t, err)
	must(t, n.Ledger().Read(func(v *ledger.View) (err error) {
		root, err = catalog.ParseRoot(block.Address{1}, catalog.PendingRoots(v, nil, 1)[0].Block)
		return err
	}))
	return root
}

func TestACopyThatLosesItsNumberWhileItsRootIsWrittenIsNotAcknowledged(t *testing.T) {
	for name, deleted := range map[string]bool{"to a version": false, "to a deletion": true} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				fs, stray := faultfs.New(), strayRoot(t, deleted)
				source, target := newNode(t, faultfs.New()), newNode(t, fs)
				backUp(t, source, "a", "the original")
				backUp(t, target, "b", "so that the births differ")
				report, err := copyAll(t, source, target, intercepted{commit: func(_ upload.Ticket, _ upload.Stream, _ api.Original, proceed func() error) error {
					defer fs.Inject(faultfs.Rule{Ops: faultfs.Sync, Suffix: ".scc", Times: 1, Do: func(faultfs.Call) {
						if err := catalog.Replay(t.Context(), target.Ledger(), []catalog.Root{stray}); err != nil {
							t.Error(err)
						}
					}}).Clear()
					return proceed()
				}})
				if !errors.Is(err, errcode.Exists) || report.Copied != 0 {
					t.Errorf("the copy ends with %v, and %+v", err, report)
				}
			})
		})
	}
}

// A later copy would make the target take the lost number for that of a copy, once it is deleted.
func TestANameThatLosesANumberTakesNoLaterCopies(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		source, target := newNode(t, faultfs.New()), newNode(t, faultfs.New())
		for _, name := range []string{"a", "a", "b"} {
			backUp(t, source, name, "an original")
		}
		raced := false
		to := intercepted{commit: func(_ upload.Ticket, _ upload.Stream, _ api.Original, proceed func() error) error {
			if !raced {
				raced = true
				backUp(t, target, "a", "the target's own")
			}
			return proceed()
		}}
		if report, err := copyAll(t, source, target, to); !errors.Is(err, errcode.Exists) || report.Copied != 1 || report.Pending != 2 {
			t.Errorf("the copy ends with %v, and %+v", err, report)
		}
		_, err := target.Delete(t.Context(), api.Deletion{Name: "a", Version: 1, Now: true})
		must(t, err)
		if report, err := copyAll(t, source, target, to); !errors.Is(err, errcode.Exists) {
			t.Errorf("a@1 was never copied, and the next copy ends with %v, and %+v", err, report)
		}
	})
}
