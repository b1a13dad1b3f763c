package tape

import (
	"net/netip"
	"slices"
	"strings"

	"github.com/planaria-backup/planaria/internal/api"
	"github.com/planaria-backup/planaria/internal/block"
	"github.com/planaria-backup/planaria/internal/catalog"
	"github.com/planaria-backup/planaria/internal/errcode"
	"github.com/planaria-backup/planaria/internal/kv"
	"github.com/planaria-backup/planaria/internal/ledger"
)

const (
	libraryKind catalog.Kind = "library"
	// A cartridge's anchor is named LIBRARY/BARCODE.
	cartridgeKind catalog.Kind = "tape"
)

// Config is the data of a library's anchor.
type Config struct {
	Name   string `cbor:"-"`
	Format int    `cbor:"1,keyasint"`
	// ID is random. It tells apart two libraries that had one name, and gives the serial numbers.
	ID        string   `cbor:"2,keyasint"`
	Drives    int      `cbor:"3,keyasint"`
	Slots     int      `cbor:"4,keyasint"`
	MailSlots int      `cbor:"5,keyasint"`
	TapeSize  int64    `cbor:"6,keyasint"`
	Allow     []string `cbor:"7,keyasint,omitempty"`
	Login     Login    `cbor:"8,keyasint,omitzero"`
	// Visits counts the times that an operator has changed the elements, or what is in them.
	Visits uint64 `cbor:"9,keyasint,omitempty"`
}

// Login is CHAP as the ledger has it.
type Login struct {
	User string `cbor:"1,keyasint,omitempty"`
	// Digest lets a command compare secrets without the store's key.
	Digest block.Address `cbor:"2,keyasint,omitzero"`
	Sealed []byte        `cbor:"3,keyasint,omitempty"`
}

// Admits reports whether an initiator's address is allowed.
func (c Config) Admits(address netip.Addr) bool {
	return slices.ContainsFunc(c.Allow, func(text string) bool {
		network, err := netip.ParsePrefix(text)
		return err == nil && network.Contains(address.Unmap().WithZone(""))
	})
}

// Count returns how many places of a kind the changer has.
func (c Config) Count(kind api.PlaceKind) int {
	switch kind {
	case api.InDrive:
		return c.Drives
	case api.InSlot:
		return c.Slots
	case api.InMailSlot:
		return c.MailSlots
	default:
		return 0
	}
}

// Has reports whether a place is one of the changer's.
func (c Config) Has(p api.Place) bool {
	return p.Number >= api.FirstNumber(p.Kind) && p.Number-api.FirstNumber(p.Kind) < c.Count(p.Kind)
}

// Cartridge is the data of a tape's anchor.
type Cartridge struct {
	Barcode   string    `cbor:"-"`
	Format    int       `cbor:"1,keyasint"`
	Capacity  int64     `cbor:"2,keyasint"`
	WORM      bool      `cbor:"3,keyasint,omitempty"`
	Protected bool      `cbor:"4,keyasint,omitempty"`
	Place     api.Place `cbor:"5,keyasint"`
	// Source is the slot or mail slot that the changer last took it from. It is zero after an operator has placed it.
	Source api.Place `cbor:"6,keyasint,omitzero"`

	tree block.Address
}

func libraryID(name string) catalog.AnchorID { return catalog.AnchorID{Kind: libraryKind, Name: name} }

func cartridgeID(library, barcode string) catalog.AnchorID {
	return catalog.AnchorID{Kind: cartridgeKind, Name: library + "/" + barcode}
}

func decodeConfig(a catalog.Anchor) (Config, error) {
	c := Config{Name: a.Name}
	if err := kv.Unmarshal(a.Data, &c); err != nil {
		return c, errcode.Damaged.Errorf("the record of library %s is unreadable: %w", a.Name, err)
	}
	if err := kv.CheckFormat("library "+a.Name, c.Format); err != nil {
		return c, err
	}
	if min(c.Drives, c.Slots, c.MailSlots) < 0 || c.Drives > MaxDrives || c.Slots > maxSlots || c.MailSlots > maxMailSlots {
		return c, errcode.Damaged.Errorf("the record of library %s has an impossible number of drives or slots", a.Name)
	}
	return c, nil
}

func findConfig(v *ledger.View, name string) (Config, error) {
	a, found := catalog.FindAnchor(v, libraryKind, name)
	if !found {
		return Config{}, errcode.NotFound.Errorf("there is no library named %q: `planaria vtl list` shows them", name)
	}
	return decodeConfig(a)
}

func decodeCartridge(a catalog.Anchor) (Cartridge, error) {
	c := Cartridge{tree: a.Tree}
	_, c.Barcode, _ = strings.Cut(a.Name, "/")
	if err := kv.Unmarshal(a.Data, &c); err != nil {
		return c, errcode.Damaged.Errorf("the record of tape %s is unreadable: %w", a.Name, err)
	}
	return c, kv.CheckFormat("tape "+a.Name, c.Format)
}

// Inventory is a library and where its cartridges are.
type Inventory struct {
	Config
	// cartridges is in order of barcode.
	cartridges []*Cartridge
	places     map[api.Place]*Cartridge
}

func takeInventory(v *ledger.View, name string) (*Inventory, error) {
	config, err := findConfig(v, name)
	if err != nil {
		return nil, err
	}
	in := &Inventory{Config: config, places: map[api.Place]*Cartridge{}}
	for a := range catalog.Anchors(v, cartridgeKind, name+"/") {
		c, err := decodeCartridge(a)
		if err != nil {
			return nil, err
		}
		// A recovery that missed a root may have left two in one place.
		if in.Has(c.Place) && in.places[c.Place] == nil {
			in.places[c.Place] = &c
		} else {
			c.Place = api.Place{Kind: api.OnShelf}
		}
		in.cartridges = append(in.cartridges, &c)
	}
	return in, nil
}

// In returns the cartridge in a place of the changer, or nil.
func (in *Inventory) In(p api.Place) *Cartridge { return in.places[p] }

func (in *Inventory) search(barcode string) (int, bool) {
	return slices.BinarySearchFunc(in.cartridges, barcode, func(c *Cartridge, b string) int { return strings.Compare(c.Barcode, b) })
}

func (in *Inventory) find(barcode string) (*Cartridge, error) {
	if i, found := in.search(barcode); found {
		return in.cartridges[i], nil
	}
	return nil, errcode.NotFound.Errorf("library %s has no tape %s: `planaria vtl list %[1]s` shows its tapes", in.Name, barcode)
}

// free returns the empty places of a kind.
func (in *Inventory) free(kind api.PlaceKind) (places []api.Place) {
	for p := (api.Place{Kind: kind, Number: api.FirstNumber(kind)}); in.Has(p); p.Number++ {
		if in.places[p] == nil {
			places = append(places, p)
		}
	}
	return places
}

func (in *Inventory) save(tx *ledger.Tx) {
	catalog.SetAnchor(tx, catalog.Anchor{Kind: libraryKind, Name: in.Name, Data: kv.Marshal(in.Config)})
}

// put saves a cartridge in a place. Its tree stays as it is.
func (in *Inventory) put(tx *ledger.Tx, c *Cartridge, p api.Place) {
	delete(in.places, c.Place)
	if c.Place = p; in.Has(p) {
		in.places[p] = c
	}
	id := cartridgeID(in.Name, c.Barcode)
	catalog.SetAnchor(tx, catalog.Anchor{Kind: id.Kind, Name: id.Name, Data: kv.Marshal(c), Tree: c.tree})
}

func (in *Inventory) describe() api.Library {
	return api.Library{
		Name: in.Name, Target: api.TargetPrefix + in.Name, Drives: in.Drives, Slots: in.Slots, MailSlots: in.MailSlots,
		TapeCount: len(in.cartridges), TapeSize: in.TapeSize, Allow: append([]string{}, in.Allow...), CHAPUser: in.Login.User,
	}
}
