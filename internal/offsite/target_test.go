package offsite

import (
	"bytes"
	"context"
	"log/slog"
	"math/rand/v2"
	"slices"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/planaria-backup/planaria/internal/api"
	"github.com/planaria-backup/planaria/internal/catalog"
	"github.com/planaria-backup/planaria/internal/faultfs"
	"github.com/planaria-backup/planaria/internal/ledger"
	"github.com/planaria-backup/planaria/internal/node"
	"github.com/planaria-backup/planaria/internal/ship"
	"github.com/planaria-backup/planaria/internal/upload"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func newNode(t *testing.T, fs *faultfs.FS) *node.Node {
	config := node.Config{Dir: "/store", FS: fs}
	must(t, node.Init(t.Context(), config, node.Layout{Cardinality: 2, Redundancy: new(1)}))
	n, err := node.Open(t.Context(), config)
	must(t, err)
	t.Cleanup(func() { _ = n.Close() })
	return n
}

// intercepted is a way into a store with another ending.
type intercepted struct {
	ship.Receiver
	commit func(t upload.Ticket, s upload.Stream, o api.Original, proceed func() error) error
}

func (i intercepted) CommitCopy(ctx context.Context, t upload.Ticket, s upload.Stream, o api.Original, d ship.Digest) (api.Backup, error) {
	return api.Backup{}, i.commit(t, s, o, func() error {
		_, err := i.Receiver.CommitCopy(ctx, t, s, o, d)
		return err
	})
}

func copyAll(t *testing.T, source, target *node.Node, to intercepted) (api.CopyReport, error) {
	to.Receiver = target.ReceiverFor(func(string) bool { return true }, func(*ledger.View, string) catalog.Copier { return catalog.Copier{} })
	return Copy{From: source, To: to, CopyTerms: api.CopyTerms{Patterns: []string{"*"}}}.Run(t.Context())
}

// copyOne copies a new version of "a", and returns its bytes.
func copyOne(t *testing.T, target *node.Node, to intercepted) []byte {
	source, data := newNode(t, faultfs.New()), make([]byte, 256<<10)
	_, _ = rand.NewChaCha8([32]byte{}).Read(data)
	_, err := source.Backup(t.Context(), "a", bytes.NewReader(data), api.BackupOptions{})
	must(t, err)
	_, err = copyAll(t, source, target, to)
	must(t, err)
	return data
}

func expectCopy(t *testing.T, n *node.Node, want []byte) {
	t.Helper()
	stream, err := n.Open(t.Context(), api.Ref{Name: "a"})
	must(t, err)
	defer stream.Close()
	var got bytes.Buffer
	if must(t, stream.WriteRange(t.Context(), &got, 0, stream.Info().Size)); !bytes.Equal(got.Bytes(), want) {
		t.Error("the copy restores other bytes")
	}
	if report, err := n.Verify(t.Context(), api.VerifyOptions{}); err != nil || !report.Clean {
		t.Errorf("verify: %+v, %v", report, err)
	}
}

func TestTheLeaseMovesOnWhileACopyIsReadBack(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		fs := faultfs.New()
		target, collected := newNode(t, fs), make(chan error, 1)
		var moved atomic.Bool
		data := copyOne(t, target, intercepted{commit: func(ticket upload.Ticket, s upload.Stream, _ api.Original, proceed func() error) error {
			go func() {
				_, err := target.Collect(t.Context(), api.CollectOptions{})
				collected <- err
			}()
			if err := target.Ledger().Await(t.Context(), func() bool { return target.Ledger().Map().Epoch > ticket.Epoch }); err != nil {
				return err
			}
			pinned := func(l catalog.Lease) bool { return l.Epoch > ticket.Epoch && l.Pin == s.Tree }
			defer fs.Inject(faultfs.Rule{Ops: faultfs.Read, Suffix: ".scc", Do: func(faultfs.Call) {
				time.Sleep(10 * time.Millisecond) // in virtual time, so all else runs first
				_ = target.Ledger().Read(func(v *ledger.View) error {
					moved.CompareAndSwap(false, slices.ContainsFunc(catalog.Leases(v), pinned))
					return nil
				})
			}}).Clear()
			return proceed()
		}})
		if must(t, <-collected); !moved.Load() {
			t.Error("the lease stayed behind until the copy had been read")
		}
		expectCopy(t, target, data)
	})
}

func TestACopyThatWasStoppedBeforeItsRootIsFinished(t *testing.T) {
	for name, finish := range map[string]func(*testing.T, *node.Node){
		"by gc": func(t *testing.T, n *node.Node) {
			_, err := n.Collect(t.Context(), api.CollectOptions{})
			must(t, err)
		},
		"when a server starts": func(t *testing.T, n *node.Node) {
			ctx, cancel := context.WithTimeout(t.Context(), lookEvery/2)
			defer cancel()
			Runner{Node: n, Log: slog.New(slog.DiscardHandler)}.Run(ctx)
		},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				target := newNode(t, faultfs.New())
				data := copyOne(t, target, intercepted{commit: func(ticket upload.Ticket, s upload.Stream, o api.Original, _ func() error) error {
					_, err := catalog.Import.Propose(t.Context(), target.Ledger(), catalog.Arrival{
						Lease: catalog.LeaseID(ticket.Lease), Epoch: ticket.Epoch, Stream: catalog.Stream{Tree: s.Tree, Size: s.Size, Redundancy: 1}, Original: o,
					})
					return err
				}})
				if page, err := target.List(t.Context(), api.ListQuery{}); err != nil || len(page.Backups) > 0 {
					t.Fatalf("with no root, the list is %+v: %v", page, err)
				}
				finish(t, target)
				expectCopy(t, target, data)
			})
		})
	}
}
