package home

import (
	"context"
	"crypto/rand"
	"encoding/binary"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"path/filepath"
	"syscall"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/planaria-backup/planaria/fpn"
	"github.com/planaria-backup/planaria/internal/api"
	"github.com/planaria-backup/planaria/internal/errcode"
	"github.com/planaria-backup/planaria/internal/keyring"
	"github.com/planaria-backup/planaria/internal/kv"
	"github.com/planaria-backup/planaria/synchron"
)

// What a store's directory holds.
const (
	IdentityFile = "planaria.json"
	LockFile     = "lock"
	AppliedFile  = "applied"
	BallastFile  = "ballast"
	StateDir     = "state"
	IndexDir     = "index"
	CountersDir  = "counters"
	ScratchDir   = "walks.tmp"
	PrivateDir   = "private"
	ScrubFile    = "scrub.json"
	RaftDir      = "raft"
	// OwnDisk is the disk of a store that was given none.
	OwnDisk = "disk"
)

// Store is what never changes about a store. Every node and every disk has a copy.
type Store struct {
	ID          string           `json:"id"`
	Cardinality int              `json:"cardinality"`
	Redundancy  int              `json:"redundancy"`
	Key         *keyring.Wrapped `json:"key,omitempty"`
}

// Check refuses a store that no build could have created.
func (s Store) Check() error {
	if s.Cardinality < 1 || s.Cardinality > fpn.MaxCardinality || s.Redundancy < 0 || s.Redundancy >= s.Cardinality {
		return errcode.Damaged.Errorf("a store cannot have %d redundant fragments out of %d", s.Redundancy, s.Cardinality)
	}
	return nil
}

// Mark returns the ID as containers carry it.
func (s Store) Mark() (id synchron.StoreID) {
	raw, _ := hex.DecodeString(s.ID) // it is from NewName
	copy(id[:], raw)
	return id
}

// Lineage changes when the store is recovered. A disk of another lineage may
// have containers that the chain never heard of, so it is left alone.
type Lineage struct {
	Name string `json:"lineage"`
	// Generation counts the recoveries.
	Generation uint64 `json:"generation"`
}

// Identity is the content of IdentityFile.
type Identity struct {
	kv.Versioned
	Store Store `json:"store"`
	Lineage
	Node  fpn.NodeID `json:"node"`
	Disks []Slot     `json:"disks"`
	// Recovering is set while the directory is being rebuilt.
	Recovering bool `json:"recovering,omitempty"`
}

// Slot is a folder in which the node expects a disk.
type Slot struct {
	// Path is absolute, or relative to the store's directory.
	Path api.Path `json:"path"`
	// Disk and Limit are those of the last label seen there.
	Disk  fpn.DiskID `json:"disk"`
	Limit int64      `json:"limit,omitempty"`
}

// Home is a store's directory.
type Home struct {
	FS  vfs.FS
	Dir string
}

// Path returns the path of something in the directory, or of a disk.
func (h Home) Path(name string) string {
	if filepath.IsAbs(name) {
		return name
	}
	return h.FS.PathJoin(h.Dir, name)
}

// ReadIdentity reads the identity file, and changes nothing.
func (h Home) ReadIdentity() (Identity, error) {
	identity, err := kv.ReadDocument[Identity](h.FS, h.Path(IdentityFile))
	if err == nil {
		err = identity.Store.Check()
	}
	switch {
	case errors.Is(err, fs.ErrNotExist), errors.Is(err, syscall.ENOTDIR):
		return identity, errcode.NotFound.Errorf("there is no store at %s: check the path, or run `planaria init` to create one", h.Dir)
	case errors.Is(err, kv.ErrVersionAlone):
		return identity, fmt.Errorf("%w; if so, delete the file and run `planaria recover`", err)
	case errors.Is(err, errcode.Damaged):
		return identity, errcode.Damaged.Errorf("%w: run `planaria recover`", err)
	}
	return identity, err
}

// WriteIdentity replaces the identity file durably.
func (h Home) WriteIdentity(identity Identity) error {
	identity.Versioned = kv.Versioned{Format: kv.Format}
	return kv.WriteDocument(h.FS, h.Path(IdentityFile), identity)
}

// Lock takes the directory for this process. The kernel lets go of it when the
// process ends, however it ends. If it is taken, Lock calls waiting once and waits.
func (h Home) Lock(ctx context.Context, waiting func()) (lock io.Closer, err error) {
	err = whileBusy(ctx, waiting, func() (err error) {
		lock, err = h.tryLock(h.Path(LockFile))
		return err
	})
	return lock, err
}

// NewName returns a random name for a store or a lineage.
func NewName() string {
	var b [16]byte
	_, _ = rand.Read(b[:]) // it never fails
	return hex.EncodeToString(b[:])
}

// NewID returns a random ID for a node or a disk.
func NewID[T fpn.NodeID | fpn.DiskID]() T {
	var b [4]byte
	_, _ = rand.Read(b[:]) // it never fails
	return T(max(binary.BigEndian.Uint32(b[:]), 1))
}

// Databases returns the folders that the node keeps for itself.
func Databases() []string {
	return []string{StateDir, IndexDir, CountersDir, ScratchDir, RaftDir, PrivateDir}
}

// Clear durably deletes some of the directory's folders.
func (h Home) Clear(names ...string) error {
	for _, name := range names {
		if err := h.FS.RemoveAll(h.Path(name)); err != nil && !errors.Is(err, fs.ErrNotExist) {
			return err
		}
	}
	return kv.SyncDir(h.FS, h.Dir)
}

// SetStateAside deletes the Raft log, and keeps the state under another name, in place of the last one kept.
func (h Home) SetStateAside() error {
	const aside = StateDir + ".old"
	if err := h.Clear(RaftDir); err != nil {
		return err
	}
	if _, err := h.FS.Stat(h.Path(StateDir)); err != nil {
		return h.Clear(StateDir)
	}
	if err := h.Clear(aside); err != nil {
		return err
	}
	return errors.Join(h.FS.Rename(h.Path(StateDir), h.Path(aside)), h.Clear())
}
