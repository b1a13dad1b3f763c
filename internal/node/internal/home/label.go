package home

import (
	"errors"
	"io/fs"
	"slices"

	"github.com/planaria-backup/planaria/fpn"
	"github.com/planaria-backup/planaria/internal/errcode"
	"github.com/planaria-backup/planaria/internal/kv"
	"github.com/planaria-backup/planaria/internal/ledger"
	"github.com/planaria-backup/planaria/synchron"
)

// Label is the file that says whose a disk is.
type Label struct {
	kv.Versioned
	Store Store `json:"store"`
	Lineage
	Disk fpn.DiskID `json:"disk"`
	// Limit is the most bytes that the disk may hold, unless it is zero.
	Limit int64 `json:"limit,omitempty"`
}

func (h Home) labelPath(slot Slot) string {
	return h.FS.PathJoin(h.Path(string(slot.Path)), synchron.LabelFile)
}

// ReadLabel reads the label in a slot's folder.
func (h Home) ReadLabel(slot Slot) (Label, error) {
	label, err := kv.ReadDocument[Label](h.FS, h.labelPath(slot))
	if err == nil && (label.Store.Check() != nil || label.Limit < 0) {
		err = errcode.Damaged.Errorf("%s is damaged: its class or its limit is impossible", h.labelPath(slot))
	}
	return label, err
}

// WriteLabel marks a slot's folder as the disk that the slot names.
func (h Home) WriteLabel(identity Identity, slot Slot) error {
	return kv.WriteDocument(h.FS, h.labelPath(slot), Label{
		Versioned: kv.Versioned{Format: kv.Format}, Store: identity.Store, Lineage: identity.Lineage, Disk: slot.Disk, Limit: slot.Limit,
	})
}

// Folder is what a slot's folder holds.
type Folder int

// The kinds of folder.
const (
	// Absent cannot be listed.
	Absent Folder = iota
	// Blank has neither a label nor containers.
	Blank
	// Used has a label, containers, or both.
	Used
)

// Inspect tells what a slot's folder holds.
func (h Home) Inspect(slot Slot) Folder {
	files, err := h.FS.List(h.Path(string(slot.Path)))
	switch {
	case err != nil:
		return Absent
	case slices.Contains(files, synchron.LabelFile), slices.Contains(files, synchron.ContainersDir):
		return Used
	}
	return Blank
}

// Identify returns the slot as its label has it, if that is a disk of this
// store. A label that is gone or rotten beside the store's containers is written again.
func (h Home) Identify(identity Identity, slot Slot) (Slot, error) {
	path := h.Path(string(slot.Path))
	label, err := h.ReadLabel(slot)
	if errors.Is(err, fs.ErrNotExist) || errors.Is(err, errcode.Damaged) {
		switch h.Inspect(slot) {
		case Absent:
			return slot, errcode.NotFound.Errorf("the folder %s is gone", path)
		case Blank:
			return slot, errcode.NotFound.Errorf("the folder %s is empty: is the disk mounted?", path)
		case Used:
			if slot.Disk == 0 {
				break
			}
			generation, err := h.Recognise(identity.Store, slot)
			if err != nil {
				return slot, err
			}
			if generation > identity.Generation {
				return slot, errOtherLineage(path)
			}
			return slot, h.WriteLabel(identity, slot)
		}
	}
	switch {
	case errors.Is(err, kv.ErrVersionAlone):
		return slot, errcode.Damaged.Errorf("the format version in %s has rotted (delete that file alone, and it is written again)", h.labelPath(slot))
	case err != nil:
		return slot, err
	case label.Store.ID != identity.Store.ID:
		return slot, errcode.Refused.Errorf("%s is a disk of another store", path)
	case label.Lineage != identity.Lineage:
		return slot, errOtherLineage(path)
	}
	return Slot{Path: slot.Path, Disk: label.Disk, Limit: label.Limit}, nil
}

func errOtherLineage(path string) error {
	return errcode.Refused.Errorf("%s was not part of this store's last recovery: run `planaria recover` with all the disks, or empty it", path)
}

// Recognise fails unless the containers of a disk without a good label are a
// store's own. It returns the latest generation among them.
func (h Home) Recognise(store Store, slot Slot) (generation uint64, _ error) {
	const sample = 64
	path := h.Path(string(slot.Path))
	disk, err := synchron.OpenDisk(h.FS, path, store.Mark(), 0)
	if err != nil {
		return 0, err
	}
	listed, err := disk.List()
	if err != nil {
		return 0, err
	}
	var own, foreign, unknown int
	for name, size := range listed {
		if generation = max(generation, ledger.Generation(uint64(name.Synchron))); own+foreign >= sample || size < synchron.Start {
			continue
		}
		reader, err := disk.Open(name)
		if err == nil {
			reader.Close()
		}
		switch {
		case errors.Is(err, errcode.Format):
			return 0, err
		case errors.Is(err, synchron.ErrForeign):
			foreign++
		case err == nil && reader.Intact:
			own++
		default:
			unknown++
		}
	}
	switch {
	case foreign > 0 && foreign >= own:
		return 0, errcode.Refused.Errorf("%s is a disk of another store", path)
	case own == 0 && unknown > 0:
		return 0, errcode.Damaged.Errorf("%s has neither a label nor a container that says whose it is", path)
	}
	return generation, nil
}

// Probe reports whether a slot's disk takes a synced write. A full one counts as working.
func (h Home) Probe(slot Slot) error {
	path := h.FS.PathJoin(h.Path(string(slot.Path)), "probe")
	err := kv.WriteFile(h.FS, path, []byte("probe\n"))
	if _ = h.FS.Remove(path); errors.Is(err, errcode.NoSpace) {
		return nil
	}
	return err
}
