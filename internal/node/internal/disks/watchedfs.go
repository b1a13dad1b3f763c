package disks

import (
	"cmp"
	"io"
	"os"
	"path/filepath"
	"sync"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/planaria-backup/planaria/internal/node/internal/home"
)

// watchedFS is a file system in which each disk's folder has a watchdog.
type watchedFS struct {
	vfs.FS
	// store is the node's own directory. It has no watchdog, since the node cannot do without it.
	store string
	alarm func()

	mu      sync.RWMutex
	folders map[string]*watchdog
}

// watched returns h on a file system that watches the folders of some slots.
func watched(h home.Home, slots []home.Slot, alarm func()) (home.Home, *watchedFS) {
	w := &watchedFS{FS: h.FS, store: filepath.Clean(h.Dir), alarm: alarm, folders: map[string]*watchdog{}}
	for _, slot := range slots {
		w.watch(h.Path(string(slot.Path)))
	}
	h.FS = w
	return h, w
}

func (w *watchedFS) watch(folder string) {
	folder, dog := filepath.Clean(folder), newWatchdog(w.alarm)
	if w.partOfStore(folder, dog) {
		return
	}
	w.mu.Lock()
	defer w.mu.Unlock()
	w.folders[folder] = cmp.Or(w.folders[folder], dog)
}

// partOfStore reports whether a folder lies in the store's directory, and is no mount of its own.
func (w *watchedFS) partOfStore(folder string, dog *watchdog) bool {
	if inside, err := filepath.Rel(w.store, folder); err != nil || !filepath.IsLocal(inside) {
		return false
	}
	own, ownErr := await(dog, "stat", folder, func() (vfs.FileInfo, error) { return w.FS.Stat(folder) })
	store, storeErr := w.FS.Stat(w.store)
	return ownErr == nil && storeErr == nil && own.DeviceID() == store.DeviceID()
}

// of returns the watchdog of the nearest folder that has a path, or nil.
func (w *watchedFS) of(path string) *watchdog {
	w.mu.RLock()
	defer w.mu.RUnlock()
	for below := ""; path != w.store && path != below; below, path = path, filepath.Dir(path) {
		if dog := w.folders[path]; dog != nil {
			return dog
		}
	}
	return nil
}

func ask[T any](w *watchedFS, op, path string, call func() (T, error)) (T, error) {
	if dog := w.of(path); dog != nil {
		return await(dog, op, path, call)
	}
	return call()
}

func (w *watchedFS) change(op, path string, call func() error) error {
	if dog := w.of(path); dog != nil {
		return dog.do(op, path, call)
	}
	return call()
}

func (w *watchedFS) open(path string, call func() (vfs.File, error)) (vfs.File, error) {
	file, err := ask(w, "open", path, call)
	if dog := w.of(path); dog != nil && err == nil {
		return &watchedFile{File: file, dog: dog, path: path}, nil
	}
	return file, err
}

func (w *watchedFS) Create(name string, category vfs.DiskWriteCategory) (vfs.File, error) {
	return w.open(name, func() (vfs.File, error) { return w.FS.Create(name, category) })
}

func (w *watchedFS) Open(name string, opts ...vfs.OpenOption) (vfs.File, error) {
	return w.open(name, func() (vfs.File, error) { return w.FS.Open(name, opts...) })
}

func (w *watchedFS) OpenReadWrite(name string, category vfs.DiskWriteCategory, opts ...vfs.OpenOption) (vfs.File, error) {
	return w.open(name, func() (vfs.File, error) { return w.FS.OpenReadWrite(name, category, opts...) })
}

func (w *watchedFS) OpenDir(name string) (vfs.File, error) {
	return w.open(name, func() (vfs.File, error) { return w.FS.OpenDir(name) })
}

func (w *watchedFS) Remove(name string) error {
	return w.change("remove", name, func() error { return w.FS.Remove(name) })
}

func (w *watchedFS) RemoveAll(name string) error {
	return w.change("remove", name, func() error { return w.FS.RemoveAll(name) })
}

func (w *watchedFS) Rename(oldname, newname string) error {
	return w.change("rename", newname, func() error { return w.FS.Rename(oldname, newname) })
}

func (w *watchedFS) MkdirAll(dir string, perm os.FileMode) error {
	return w.change("mkdir", dir, func() error { return w.FS.MkdirAll(dir, perm) })
}

func (w *watchedFS) List(dir string) ([]string, error) {
	return ask(w, "list", dir, func() ([]string, error) { return w.FS.List(dir) })
}

func (w *watchedFS) Stat(name string) (vfs.FileInfo, error) {
	return ask(w, "stat", name, func() (vfs.FileInfo, error) { return w.FS.Stat(name) })
}

func (w *watchedFS) GetDiskUsage(path string) (vfs.DiskUsage, error) {
	return ask(w, "statfs", path, func() (vfs.DiskUsage, error) { return w.FS.GetDiskUsage(path) })
}

// Lock returns a lock that outlasts the calls that hang, so that no other process has the disk before they end.
func (w *watchedFS) Lock(name string) (io.Closer, error) {
	lock, err := ask(w, "lock", name, func() (io.Closer, error) { return w.FS.Lock(name) })
	if dog := w.of(name); dog != nil && err == nil {
		return closeFunc(func() error { return dog.close(name, lock) }), nil
	}
	return lock, err
}
