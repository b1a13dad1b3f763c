package home

import (
	"encoding/json"
	"errors"
	"testing"
	"time"

	"github.com/planaria-backup/planaria/fpn"
	"github.com/planaria-backup/planaria/internal/errcode"
	"github.com/planaria-backup/planaria/internal/faultfs"
	"github.com/planaria-backup/planaria/internal/keyring"
	"github.com/planaria-backup/planaria/internal/kv"
	"github.com/planaria-backup/planaria/internal/rpc/garble"
)

var sampleIdentity = Identity{
	Store:   Store{ID: "00ff", Cardinality: 12, Redundancy: 3, Key: &keyring.Wrapped{Salt: []byte("salt"), Passes: 1, Lanes: 1}},
	Lineage: Lineage{Name: "line", Generation: 1}, Node: 7, Disks: []Slot{{Path: OwnDisk, Disk: 8, Limit: 1 << 30}},
}

func must(t *testing.T, errs ...error) {
	t.Helper()
	if err := errors.Join(errs...); err != nil {
		t.Fatal(err)
	}
}

// furnished returns a directory with each of the small files, and their paths.
func furnished(t *testing.T) (Home, []string) {
	h, slot := Home{FS: faultfs.New(), Dir: "/store"}, sampleIdentity.Disks[0]
	must(t, kv.MakeDir(h.FS, h.Path(OwnDisk)), h.WriteIdentity(sampleIdentity), h.WriteLabel(sampleIdentity, slot),
		h.WriteCredentials(Credentials{Node: 7, Key: []byte("key"), CA: []byte("ca"), Peers: map[fpn.NodeID]string{9: "peer:1"}}),
		h.WriteScrub(ScrubPosition{UnderWay: true, After: 5, Began: time.Unix(1e9, 0).UTC()}))
	h.NoteApplied(7, 99)
	return h, []string{h.Path(IdentityFile), h.labelPath(slot), h.credentialsPath(), h.Path(ScrubFile), h.Path(AppliedFile)}
}

func TestAnImpossibleClassIsDamage(t *testing.T) {
	h, _ := furnished(t)
	identity := sampleIdentity
	identity.Store.Cardinality = fpn.MaxCardinality + 1
	must(t, h.WriteIdentity(identity), h.WriteLabel(identity, identity.Disks[0]))
	_, identityErr := h.ReadIdentity()
	if _, labelErr := h.ReadLabel(identity.Disks[0]); !errors.Is(identityErr, errcode.Damaged) || !errors.Is(labelErr, errcode.Damaged) {
		t.Errorf("the identity gives %v, and the label %v", identityErr, labelErr)
	}
}

// A file that has rotted is refused. One with other values under a good checksum is refused, or describes a possible store.
func FuzzFiles(f *testing.F) {
	for which := range uint8(5) {
		for _, script := range garble.Seeds() {
			f.Add(which, false, script)
			f.Add(which, true, script)
		}
	}
	f.Fuzz(func(t *testing.T, which uint8, rot bool, script []byte) {
		h, paths := furnished(t)
		path := paths[int(which)%len(paths)]
		data, err := kv.ReadFile(h.FS, path)
		must(t, err)
		var document map[string]json.RawMessage
		if rot = rot || json.Unmarshal(garble.JSON(data, script), &document) != nil || document == nil; rot {
			must(t, kv.WriteFile(h.FS, path, garble.Bytes(data, script)))
		} else {
			document["checksum"] = json.RawMessage(`""`)
			must(t, kv.WriteDocument(h.FS, path, document))
		}
		read := func(err error) bool {
			if err != nil && (len(script) == 0 || !errors.Is(err, errcode.Damaged) && !errors.Is(err, errcode.Format)) {
				t.Errorf("%s: %v", path, err)
			}
			return err == nil
		}
		possible := func(s Store) bool {
			return s.Redundancy >= 0 && s.Redundancy < s.Cardinality && s.Cardinality <= fpn.MaxCardinality && (!rot || s.Mark() == sampleIdentity.Store.Mark())
		}
		if identity, err := h.ReadIdentity(); read(err) {
			if !possible(identity.Store) {
				t.Errorf("the identity is read as %+v", identity)
			}
			for _, slot := range identity.Disks {
				if found, err := h.Identify(identity, slot); err == nil && rot && found != sampleIdentity.Disks[0] {
					t.Errorf("the disk is taken for %+v", found)
				}
			}
		}
		if label, err := h.ReadLabel(sampleIdentity.Disks[0]); read(err) && (!possible(label.Store) || label.Limit < 0) {
			t.Errorf("the label is read as %+v", label)
		}
		if c, err := h.ReadCredentials(); read(err) {
			if must(t, h.WriteCredentials(c)); rot && (c.Node != 7 || string(c.Key) != "key") {
				t.Errorf("the credentials are read as %+v", c)
			}
		}
		if p := h.ReadScrub(); rot && p.After != 0 && p.After != 5 {
			t.Errorf("the scrub's position is read as %+v", p)
		}
		if index, err := h.ReadApplied(7); read(err) && index != 0 && index != 99 {
			t.Errorf("the applied index is read as %d", index)
		}
	})
}
