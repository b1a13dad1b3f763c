package synchron

import (
	"errors"
	"fmt"
	"io/fs"
	"strconv"
	"strings"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/planaria-backup/planaria/internal/fair"
	"github.com/planaria-backup/planaria/internal/kv"
)

const (
	// ContainersDir is the folder of a disk that holds them.
	ContainersDir = "containers"
	suffix        = ".scc"
	draftSuffix   = ".tmp"
)

// Disk is the containers in one folder. It is safe for concurrent use.
type Disk struct {
	fs    vfs.FS
	dir   string
	store StoreID
	space space

	// mu makes creation exclusive, and guards the rest.
	mu fair.Mutex
	// buckets holds the directories that are known to be durable.
	buckets map[string]bool
	// drafts holds those under way. Any other was left by a crash.
	drafts map[Name]*Writer
}

// OpenDisk returns a store's disk at dir, which may hold at most limit bytes unless that is zero.
func OpenDisk(fs vfs.FS, dir string, store StoreID, limit int64) (*Disk, error) {
	d := &Disk{fs: fs, dir: dir, store: store, buckets: map[string]bool{}, drafts: map[Name]*Writer{}, space: space{fs: fs, dir: dir, limit: limit}}
	if limit > 0 {
		if _, err := d.List(); err != nil {
			return nil, err
		}
	}
	return d, nil
}

// bucket keeps neighbours in the chain together, 256 IDs to a directory.
func (d *Disk) bucket(id ID) string {
	return d.fs.PathJoin(d.dir, ContainersDir, fmt.Sprintf("%03x", uint64(id>>8&0xfff)))
}

func (d *Disk) path(n Name) string {
	return d.fs.PathJoin(d.bucket(n.Synchron), fmt.Sprintf("%016x-%02d%s", uint64(n.Synchron), n.Component, suffix))
}

func parseName(file string) (Name, bool) {
	stem, isContainer := strings.CutSuffix(file, suffix)
	idText, componentText, _ := strings.Cut(stem, "-")
	id, idErr := strconv.ParseUint(idText, 16, 64)
	component, componentErr := strconv.ParseUint(componentText, 10, 8)
	return Name{ID(id), uint8(component)}, isContainer && len(stem) == 19 && idErr == nil && componentErr == nil
}

// walk calls visit for every file in every bucket.
func (d *Disk) walk(visit func(dir, file string) error) error {
	root := d.fs.PathJoin(d.dir, ContainersDir)
	buckets, err := d.fs.List(root)
	if err != nil {
		return ignoreAbsent(err)
	}
	for _, bucket := range buckets {
		if len(bucket) != 3 {
			continue
		}
		dir := d.fs.PathJoin(root, bucket)
		files, err := d.fs.List(dir)
		if ignoreAbsent(err) != nil {
			return err
		}
		for _, file := range files {
			if err := visit(dir, file); ignoreAbsent(err) != nil {
				return err
			}
		}
	}
	return nil
}

func ignoreAbsent(err error) error {
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	return err
}

// List returns the size of every container.
func (d *Disk) List() (map[Name]int64, error) {
	sizes := map[Name]int64{}
	counted := d.space.beginCount()
	var total int64
	err := d.walk(func(dir, file string) error {
		info, err := d.fs.Stat(d.fs.PathJoin(dir, file))
		if err != nil {
			return err
		}
		total += info.Size()
		if n, ok := parseName(file); ok && dir == d.bucket(n.Synchron) {
			sizes[n] = info.Size()
		}
		return nil
	})
	if err != nil {
		return nil, err
	}
	counted(total)
	return sizes, nil
}

// HoldsFrom reports whether the disk has a container whose ID is first or up to some hundreds after it.
func (d *Disk) HoldsFrom(first ID) bool {
	for _, id := range []ID{first, first + 256} {
		files, _ := d.fs.List(d.bucket(id))
		for _, file := range files {
			if n, ok := parseName(file); ok && n.Synchron >= first {
				return true
			}
		}
	}
	return false
}

// Remove deletes a container, if it is there.
func (d *Disk) Remove(n Name) error { return d.remove(d.path(n)) }

func (d *Disk) remove(path string) error {
	info, err := d.fs.Stat(path)
	if err == nil {
		err = d.fs.Remove(path)
	}
	if err == nil {
		d.space.add(-info.Size())
	}
	return ignoreAbsent(err)
}

// RemoveDrafts deletes the replacements that a crash left unfinished. None may be under way.
func (d *Disk) RemoveDrafts() error {
	return d.walk(func(dir, file string) error {
		if strings.HasSuffix(file, suffix+draftSuffix) {
			return d.remove(d.fs.PathJoin(dir, file))
		}
		return nil
	})
}

// makeBucket needs d.mu. It never makes the disk's own folder: that may be a mount that is gone.
func (d *Disk) makeBucket(bucket string) error {
	if _, err := d.fs.Stat(bucket); err == nil && d.buckets[bucket] {
		return nil
	}
	if err := d.Present(); err != nil {
		return err
	}
	for _, dir := range []string{d.fs.PathDir(bucket), bucket} {
		if err := kv.MakeDir(d.fs, dir); err != nil {
			return err
		}
	}
	d.buckets[bucket] = true
	return nil
}

// Present fails if the folder has lost its label, as when it is unmounted or wiped.
func (d *Disk) Present() error {
	_, err := d.fs.Stat(d.fs.PathJoin(d.dir, LabelFile))
	return err
}

// LabelFile is the file that makes a folder a disk. Its content is the node's concern.
const LabelFile = "planaria-disk.json"

// Settle makes a container durable with its name, for one whose writer may have
// died first. What is read from it afterwards is what the medium has.
func (d *Disk) Settle(n Name) error {
	file, err := d.fs.Open(d.path(n))
	if err != nil {
		return err
	}
	if err = file.SyncData(); err == nil {
		dropCache(file)
	}
	if err = errors.Join(err, file.Close()); err != nil {
		return kv.Classify(err)
	}
	d.mu.Lock()
	err = d.makeBucket(d.bucket(n.Synchron))
	d.mu.Unlock()
	return errors.Join(err, kv.SyncDir(d.fs, d.bucket(n.Synchron)))
}

// Size returns a container's length, or zero if that cannot be told.
func (d *Disk) Size(n Name) int64 {
	info, err := d.fs.Stat(d.path(n))
	if err != nil {
		return 0
	}
	return info.Size()
}
