package gc_test

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/planaria-backup/planaria/internal/api"
	"github.com/planaria-backup/planaria/internal/faultfs"
	"github.com/planaria-backup/planaria/internal/ledger"
	"github.com/planaria-backup/planaria/internal/node"
	"github.com/planaria-backup/planaria/synchron"
)

// rotFirstRecord spoils the header of the first record of the longest synchron, but in the containers with some endings.
func (s *store) rotFirstRecord(spared ...string) {
	s.t.Helper()
	longest := slices.MaxFunc(s.Ledger().Synchrons(), func(a, b *ledger.Synchron) int { return cmp.Compare(a.Length, b.Length) })
	for _, path := range s.fs.Files("/", ".scc") {
		if strings.Contains(path, fmt.Sprintf("%016x", uint64(longest.ID))) && !slices.ContainsFunc(spared, func(ending string) bool { return strings.HasSuffix(path, ending) }) {
			s.check(s.fs.FlipBit(path, 8*synchron.Start))
		}
	}
}

func (s *store) loseIndex() {
	s.t.Helper()
	s.check(s.Close())
	s.check(s.fs.RemoveAll("/store/index"))
	s.open()
}

// expectEmpty allows for the records of deletions.
func (s *store) expectEmpty() {
	s.t.Helper()
	status, err := s.Status(s.t.Context())
	s.check(err)
	if stored := s.stored(); stored > 8<<10 || status.Health != api.Healthy {
		s.t.Fatalf("%d bytes are stored, and the store is %s", stored, status.Health)
	}
	if report := s.verify(); report.BadFragments > 0 {
		s.t.Fatalf("verify: %+v", report)
	}
}

// expectNameless has a plain run say how to be rid of records that nobody can name, and does so.
func (s *store) expectNameless() {
	s.t.Helper()
	report, err := s.Collect(s.t.Context(), api.CollectOptions{})
	if s.check(err); !strings.Contains(strings.Join(report.Notes, " "), "gc --full --force") {
		s.t.Fatalf("gc says %q", report.Notes)
	}
	s.gcWith(api.CollectOptions{Full: true, Force: true})
}

// The rotted record is the only one of its synchron that dies.
func TestARecordRottedEverywhereGoesWithItsBackup(t *testing.T) {
	for _, index := range []string{"kept", "lost"} {
		t.Run("index "+index, func(t *testing.T) {
			withStore(t, node.Layout{}, func(t *testing.T, s *store) {
				data := random(1, mib/4)
				other := slices.Concat([]byte{^data[0]}, data[1:])
				s.put("first", slices.Concat(data, []byte("more")))
				s.reopen()
				s.put("a", data)
				s.put("other", other)
				s.purge("first", 0)
				s.gc()
				if s.rotFirstRecord(); index == "lost" {
					s.loseIndex()
				}
				s.purge("a", 0)
				s.expectNameless()
				if report := s.verify(); report.BadFragments > 0 {
					t.Fatalf("verify: %+v", report)
				}
				s.expect("other", 1, other)
			})
		})
	}
}

func TestASynchronOfRottedRecordsAloneGoes(t *testing.T) {
	withStore(t, node.Layout{}, func(t *testing.T, s *store) {
		s.put("a", random(1, mib/4))
		s.reopen()
		for _, path := range s.fs.Files("/", ".scc") {
			file, err := s.fs.OpenReadWrite(path, vfs.WriteCategoryUnspecified)
			s.check(err)
			info, err := file.Stat()
			s.check(err)
			_, err = file.WriteAt(make([]byte, info.Size()-synchron.Start), synchron.Start)
			s.check(errors.Join(err, file.Close()))
		}
		s.purge("a", 0)
		s.expectNameless()
		s.expectEmpty()
	})
}

func TestContainersThatAreOnlyMovedAsideAreNotGivenUp(t *testing.T) {
	withStore(t, node.Layout{}, func(t *testing.T, s *store) {
		data := random(1, mib)
		s.put("a", data)
		s.gc()
		aside := s.fs.Files("/", ".scc")
		move := func(from, to string) {
			s.check(s.Close())
			for _, path := range aside {
				s.check(s.fs.Rename(path+from, path+to))
			}
			s.open()
		}
		s.put("b", slices.Concat(data, []byte("more")))
		s.gc()
		aside = slices.DeleteFunc(aside, func(path string) bool { return !slices.Contains(s.fs.Files("/", ".scc"), path) })
		move("", ".aside")
		s.purge("a", 0)
		_, err := s.Collect(t.Context(), api.CollectOptions{})
		s.check(err)
		move(".aside", "")
		s.gc()
		s.expect("b", 1, slices.Concat(data, []byte("more")))
	})
}

func TestRecordsThatCouldNotBeListedAreLookedAtAgain(t *testing.T) {
	for _, phase := range []api.CollectPhase{api.PhaseExamining, api.PhaseReclaiming} {
		t.Run(string(phase), func(t *testing.T) {
			withStore(t, node.Layout{}, func(t *testing.T, s *store) {
				s.put("a", random(1, mib))
				s.purge("a", 0)
				s.gcWith(api.CollectOptions{Progress: func(p api.CollectProgress) {
					if s.fs.Heal(); p.Phase == phase {
						s.fs.Inject(faultfs.Rule{Ops: faultfs.Read, Suffix: ".scc", Err: syscall.EIO})
					}
				}})
				s.fs.Heal()
				s.gc()
				s.expectEmpty()
			})
		})
	}
}

// The one container that names a record fails while it is listed, and works again for the rewrite.
func TestARecordThatWasCopiedUnlistedIsLookedAtAgain(t *testing.T) {
	withStore(t, node.Layout{}, func(t *testing.T, s *store) {
		s.put("a", random(1, mib))
		s.reopen()
		s.rotFirstRecord("-00.scc")
		s.purge("a", 0)
		s.gcWith(api.CollectOptions{Progress: func(p api.CollectProgress) {
			if s.fs.Heal(); p.Phase == api.PhaseReclaiming {
				failing := s.fs.Inject(faultfs.Rule{Ops: faultfs.Read, Suffix: "-00.scc", Err: syscall.EIO})
				s.fs.Inject(faultfs.Rule{Ops: faultfs.Stat, Suffix: ".scc", Do: func(faultfs.Call) {
					if failing.Hits() > 0 {
						failing.Clear()
					}
				}})
			}
		}})
		s.gc()
		s.expectEmpty()
	})
}

func TestALiveRecordRottedEverywhereStaysALoss(t *testing.T) {
	withStore(t, node.Layout{}, func(t *testing.T, s *store) {
		s.put("a", random(1, mib))
		s.reopen()
		s.rotFirstRecord()
		_, err := s.Verify(t.Context(), api.VerifyOptions{})
		s.check(err)
		s.gc()
		status, err := s.Status(t.Context())
		if s.check(err); status.Health != api.DataLost {
			t.Fatalf("the store is %s", status.Health)
		}
		s.put("a", random(1, mib))
		s.expect("a", 1, random(1, mib))
	})
}

func TestASynchronWithNamelessRecordsKeepsNoOthersApart(t *testing.T) {
	withStore(t, node.Layout{}, func(t *testing.T, s *store) {
		s.put("rotten", random(1, 1000))
		s.reopen()
		s.rotFirstRecord()
		for i := range uint64(12) {
			s.put("small", random(2+i, 1000))
			s.reopen()
		}
		before := len(s.Ledger().Synchrons())
		_, err := s.Collect(t.Context(), api.CollectOptions{})
		if s.check(err); len(s.Ledger().Synchrons()) > before/2 {
			t.Errorf("%d of %d synchrons are left", len(s.Ledger().Synchrons()), before)
		}
	})
}
