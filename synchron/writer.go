package synchron

import (
	"errors"
	"fmt"
	"io/fs"
	"sync"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/planaria-backup/planaria/fpn"
	"github.com/planaria-backup/planaria/internal/fair"
	"github.com/planaria-backup/planaria/internal/kv"
)

// Writer appends to one container. One Append and one Sync may run at once.
// After any failure it refuses everything: a second fsync could succeed
// although the pages that the first one lost are gone.
type Writer struct {
	disk   *Disk
	file   vfs.File
	name   Name
	header Header
	// path is where the file is, and final where Install puts it.
	path, final string

	// Append and Sync hold one each, and Close waits for both.
	appending, syncing fair.Mutex

	mu           sync.Mutex
	size, synced int64
	dirSynced    bool
	err          error
}

// Create starts a new container. It never replaces one, nor takes the name of a draft under way.
func (d *Disk) Create(n Name, prefix fpn.Prefix) (*Writer, error) {
	return d.create(n, prefix, d.path(n))
}

// Draft starts a container that takes its name, from any earlier one, only at Install.
func (d *Disk) Draft(n Name, prefix fpn.Prefix) (*Writer, error) {
	return d.create(n, prefix, d.path(n)+draftSuffix)
}

func (d *Disk) create(n Name, prefix fpn.Prefix, path string) (*Writer, error) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if err := d.makeBucket(d.bucket(n.Synchron)); err != nil {
		return nil, err
	}
	draft := path != d.path(n)
	if draft && d.drafts[n] == nil {
		if err := d.remove(path); err != nil {
			return nil, err
		}
	}
	// A draft could take the name between the look below and the creation, which would empty it.
	if d.drafts[n] != nil {
		return nil, &fs.PathError{Op: "create", Path: path, Err: fs.ErrExist}
	}
	if _, err := d.fs.Stat(path); !errors.Is(err, fs.ErrNotExist) {
		return nil, errors.Join(err, &fs.PathError{Op: "create", Path: path, Err: fs.ErrExist})
	}
	file, err := d.fs.Create(path, vfs.WriteCategoryUnspecified)
	if err != nil {
		return nil, kv.Classify(err)
	}
	w := &Writer{disk: d, file: file, name: n, header: Header{Prefix: prefix, Store: d.store}, path: path, final: d.path(n)}
	if err := w.Append(w.header.encode(n), Essential); err != nil {
		w.Close()
		_ = d.remove(path)
		return nil, err
	}
	if draft {
		d.drafts[n] = w
	}
	return w, nil
}

// Size returns the offset of the next record.
func (w *Writer) Size() int64 {
	size, _ := w.state()
	return size
}

func (w *Writer) state() (int64, error) {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.size, w.err
}

func (w *Writer) fail(err error) error {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.err == nil {
		w.err = kv.Classify(err)
	}
	return w.err
}

// Append adds stamped records, and may scribble on them.
func (w *Writer) Append(records []byte, urgency Urgency) error {
	w.appending.Lock()
	defer w.appending.Unlock()
	offset, err := w.state()
	if err != nil {
		return err
	}
	if w.path != w.final && offset >= Start && !w.header.Holes {
		w.header.Holes = !w.name.whole(records, offset)
	}
	if err := w.disk.space.take(int64(len(records)), urgency); err != nil {
		return w.fail(err)
	}
	if n, err := w.file.Write(records); err != nil {
		w.disk.space.add(int64(n - len(records)))
		return w.fail(err)
	}
	w.mu.Lock()
	defer w.mu.Unlock()
	w.size += int64(len(records))
	return nil
}

// Sync makes what was appended before the call durable, with the file's name.
func (w *Writer) Sync() error {
	w.syncing.Lock()
	defer w.syncing.Unlock()
	err := w.sync()
	if err != nil {
		w.blankUnsynced()
	}
	return err
}

// blankUnsynced overwrites what a failed writer has not synced. It may be
// readable without being on the medium, and recovery would take it for stored.
func (w *Writer) blankUnsynced() {
	w.appending.Lock()
	defer w.appending.Unlock()
	if w.file == nil {
		return
	}
	const step = 256 << 10
	// Nothing more can be done for a disk that refuses this too.
	for offset := max(w.synced, Start); offset < w.size; offset += step {
		if _, err := w.file.WriteAt(make([]byte, min(step, w.size-offset)), offset); err != nil {
			return
		}
	}
	w.synced = w.size
}

func (w *Writer) sync() error {
	size, err := w.state()
	if err != nil {
		return err
	}
	if err := w.file.SyncData(); err != nil {
		return w.fail(err)
	}
	w.synced = size
	if !w.dirSynced && w.path == w.final {
		if err := kv.SyncDir(w.disk.fs, w.disk.fs.PathDir(w.path)); err != nil {
			return w.fail(err)
		}
		w.dirSynced = true
	}
	// Syncing a file that was deleted or cut short under us succeeds, and keeps nothing.
	info, err := w.disk.fs.Stat(w.path)
	if err == nil && info.Size() < size {
		err = fmt.Errorf("%s shrank while it was written", w.path)
	}
	if err != nil {
		return w.fail(err)
	}
	return nil
}

// Install syncs a draft, closes it, and durably gives it the container's name.
func (w *Writer) Install() error {
	if _, err := w.state(); err == nil && w.header.Holes {
		if _, err := w.file.WriteAt(w.header.encode(w.name), 0); err != nil {
			return w.fail(err)
		}
	}
	if err := w.Sync(); err != nil {
		return err
	}
	w.Close()
	var replaced int64
	if info, err := w.disk.fs.Stat(w.final); err == nil {
		replaced = info.Size()
	}
	if err := w.disk.fs.Rename(w.path, w.final); err != nil {
		return kv.Classify(err)
	}
	w.disk.space.add(-replaced)
	w.disk.mu.Lock()
	delete(w.disk.drafts, w.name)
	w.disk.mu.Unlock()
	return kv.SyncDir(w.disk.fs, w.disk.fs.PathDir(w.final))
}

// Close releases the file. What was not synced may be lost.
func (w *Writer) Close() {
	w.syncing.Lock()
	defer w.syncing.Unlock()
	w.appending.Lock()
	defer w.appending.Unlock()
	if w.file != nil {
		_ = w.fail(fs.ErrClosed)
		_ = w.file.Close()
		w.file = nil
	}
}

// Discard closes and deletes what was written. After Install it does nothing.
func (w *Writer) Discard() {
	w.Close()
	d := w.disk
	d.mu.Lock()
	defer d.mu.Unlock()
	if w.path == w.final {
		_ = d.remove(w.path)
	} else if d.drafts[w.name] == w {
		_ = d.remove(w.path)
		delete(d.drafts, w.name)
	}
}
