package disks

import (
	"errors"
	"testing"
	"testing/synctest"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/planaria-backup/planaria/internal/api"
	"github.com/planaria-backup/planaria/internal/faultfs"
	"github.com/planaria-backup/planaria/internal/kv"
	"github.com/planaria-backup/planaria/internal/node/internal/home"
)

func must(t *testing.T, errs ...error) {
	t.Helper()
	if err := errors.Join(errs...); err != nil {
		t.Fatal(err)
	}
}

// withDisks runs a test on the disks /a and /b, and one in the store's own directory.
func withDisks(t *testing.T, test func(t *testing.T, mem *faultfs.FS, fs vfs.FS)) {
	synctest.Test(t, func(t *testing.T) {
		mem := faultfs.New()
		var slots []home.Slot
		for _, dir := range []string{"/a", "/b", "/store/disk"} {
			must(t, kv.MakeDir(mem, dir), kv.WriteFile(mem, dir+"/file", []byte("old")))
			slots = append(slots, home.Slot{Path: api.Path(dir)})
		}
		h, _ := watched(home.Home{FS: mem, Dir: "/store"}, slots, func() {})
		test(t, mem, h.FS)
	})
}

func TestCallsThatAreGivenUpOnOvertakeNothing(t *testing.T) {
	withDisks(t, func(t *testing.T, mem *faultfs.FS, fs vfs.FS) {
		lock, err := fs.Lock("/a/lock")
		must(t, err)
		file, err := fs.OpenReadWrite("/a/file", vfs.WriteCategoryUnspecified)
		must(t, err)
		mem.Inject(faultfs.Rule{Ops: faultfs.Read | faultfs.Write, Times: 2, Delay: time.Hour})
		read, written, readErr := []byte("..."), []byte("new"), make(chan error)
		go func() {
			_, err := file.ReadAt(read, 0)
			readErr <- err
		}()
		_, writeErr := file.WriteAt(written, 0)
		copy(written, "bad")
		for _, err := range []error{<-readErr, writeErr, fs.Remove("/a/file"), file.Close(), lock.Close()} {
			if !errors.Is(err, errHung) {
				t.Fatalf("a call to the hung disk gave %v", err)
			}
		}
		if _, err := mem.Lock("/a/lock"); err == nil {
			t.Fatal("the disk was unlocked with a write under way")
		}
		must(t, fs.Remove("/b/file"))

		time.Sleep(time.Hour)
		data, err := kv.ReadFile(fs, "/a/file")
		if must(t, err); string(data) != "new" || string(read) != "..." {
			t.Fatalf("the file has %q, and the reader's buffer %q", data, read)
		}
		lock, err = fs.Lock("/a/lock")
		must(t, err)
		must(t, lock.Close())
	})
}

func TestALongSyncIsNoHang(t *testing.T) {
	withDisks(t, func(t *testing.T, mem *faultfs.FS, fs vfs.FS) {
		mem.Inject(faultfs.Rule{Ops: faultfs.Sync, Match: func(c faultfs.Call) bool { return c.Path != "/a" }, Delay: (hangSeconds + 2) * time.Second})
		must(t, kv.WriteFile(fs, "/a/large", make([]byte, 4*slowestRate)), kv.WriteFile(fs, "/store/disk/small", nil))
		if err := kv.WriteFile(fs, "/a/small", nil); !errors.Is(err, errHung) {
			t.Errorf("with nothing to sync, the same wait gave %v", err)
		}
		time.Sleep(time.Minute)
	})
}
