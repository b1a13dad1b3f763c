package disks

import (
	"errors"
	"sync/atomic"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/planaria-backup/planaria/internal/buffers"
)

// watchedFile is an open file of a watchedFS. Its reads and writes go through
// a copy, since one that is given up on may touch its buffer at any later time.
type watchedFile struct {
	vfs.File
	dog      *watchdog
	path     string
	unsynced atomic.Int64
}

func (f *watchedFile) read(p []byte, read func([]byte) (int, error)) (int, error) {
	own := buffers.Get(len(p))
	n, err := await(f.dog, "read", f.path, func() (int, error) { return read(own) })
	if !errors.Is(err, errHung) {
		copy(p, own[:n])
		buffers.Put(own)
	}
	return n, err
}

func (f *watchedFile) write(p []byte, write func([]byte) (int, error)) (int, error) {
	own := buffers.Get(len(p))
	copy(own, p)
	n, err := await(f.dog, "write", f.path, func() (int, error) { return write(own) })
	if !errors.Is(err, errHung) {
		buffers.Put(own)
	}
	f.unsynced.Add(int64(n))
	f.dog.unsynced.Add(int64(n))
	return n, err
}

func (f *watchedFile) sync(sync func() error) error {
	defer f.dog.unsynced.Add(-f.unsynced.Swap(0))
	return f.dog.do("sync", f.path, sync)
}

func (f *watchedFile) Read(p []byte) (int, error) { return f.read(p, f.File.Read) }

func (f *watchedFile) ReadAt(p []byte, offset int64) (int, error) {
	return f.read(p, func(p []byte) (int, error) { return f.File.ReadAt(p, offset) })
}

func (f *watchedFile) Write(p []byte) (int, error) { return f.write(p, f.File.Write) }

func (f *watchedFile) WriteAt(p []byte, offset int64) (int, error) {
	return f.write(p, func(p []byte) (int, error) { return f.File.WriteAt(p, offset) })
}

func (f *watchedFile) Sync() error { return f.sync(f.File.Sync) }

func (f *watchedFile) SyncData() error { return f.sync(f.File.SyncData) }

func (f *watchedFile) Stat() (vfs.FileInfo, error) { return await(f.dog, "stat", f.path, f.File.Stat) }

func (f *watchedFile) Close() error {
	f.dog.unsynced.Add(-f.unsynced.Swap(0))
	return f.dog.close(f.path, f.File)
}
