package snapshot

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"maps"
	"testing"

	"github.com/planaria-backup/planaria/internal/api"
	"github.com/planaria-backup/planaria/internal/block"
	"github.com/planaria-backup/planaria/internal/errcode"
	"github.com/planaria-backup/planaria/internal/kv"
	"github.com/planaria-backup/planaria/internal/overlay"
	"github.com/planaria-backup/planaria/internal/rpc/garble"
	"github.com/planaria-backup/planaria/internal/share/fsop"
	"github.com/planaria-backup/planaria/internal/share/internal/btree"
	"github.com/planaria-backup/planaria/internal/share/internal/fstree"
)

// blocks is an overlay.Source that checks no address.
type blocks map[block.Address]block.Block

func (blocks) Limits() *overlay.Limits { return limits }

var limits = overlay.NewLimits()

func (m blocks) Fetch(_ context.Context, wants []block.Want) error {
	for i := range wants {
		var found bool
		if wants[i].Block, found = m[wants[i].Address]; !found {
			wants[i].Err = errcode.Damaged.Errorf("no such block")
		}
	}
	return nil
}

func (m blocks) put(b block.Block) block.Address {
	a := block.Address(sha256.Sum256(fmt.Append(nil, b)))
	a[block.AddressSize-1] = byte(min(len(b.Pointers), 1))
	m[a] = b
	return a
}

// sampleTree has a file of one extent under two names, a symbolic link, and a directory within another.
func sampleTree(t testing.TB) (_ blocks, head, extents block.Address) {
	ctx, m := t.Context(), blocks{}
	fs, err := fstree.New(ctx, btree.NewStore(m, nodeMemory), 1)
	apply := func(r fsop.Request) fsop.ID {
		outcome, failure := fs.Apply(ctx, &r, 2)
		err = errors.Join(err, failure)
		return outcome.File
	}
	dir := apply(fsop.Request{Op: fsop.Create, File: fsop.Root, Name: "dir", New: fsop.New{Type: fsop.Directory}})
	apply(fsop.Request{Op: fsop.Create, File: dir, Name: "sub", New: fsop.New{Type: fsop.Directory}})
	apply(fsop.Request{Op: fsop.Create, File: dir, Name: "link", New: fsop.New{Type: fsop.Symlink, Target: "file"}})
	id := apply(fsop.Request{Op: fsop.Create, File: dir, Name: "file", New: fsop.New{Type: fsop.Regular}})
	apply(fsop.Request{Op: fsop.Link, File: id, ToDir: fsop.Root, ToName: "twin"})
	file, finding := fs.Get(ctx, id)
	if err = errors.Join(err, finding); err != nil {
		t.Fatal(err)
	}
	page := m.put(block.Block{Data: kv.Marshal([][]int64{{2, 4, 0}}), Pointers: []block.Address{m.put(block.Block{Data: []byte("data")})}})
	extents = m.put(block.Block{Data: kv.Marshal(map[int]int{1: kv.Format, 2: 0}), Pointers: []block.Address{page}})
	fs.SetContent(file, overlay.Content{Size: 9, Root: extents, Overlaid: true})
	if err := errors.Join(fs.Put(ctx, file), fs.AddReceipt(ctx, fstree.Receipt{Tag: fsop.Tag{1}, File: id.Number})); err != nil {
		t.Fatal(err)
	}
	items := fs.Encode(m.put)
	return m, items[len(items)-1].Address, extents
}

type counter struct{ n int64 }

func (c *counter) Write(p []byte) (int, error) {
	c.n += int64(len(p))
	return len(p), nil
}

// Whatever one record of a share has become (its head, an inode, an entry, a receipt, a
// list of extents), the share can be looked at and changed, and its tar is as long as it says or an error.
func FuzzRecords(f *testing.F) {
	sound, head, extents := sampleTree(f)
	var items []btree.Item
	if err := btree.NewStore(sound, nodeMemory).Open(sound[head].Pointers[0]).Scan(f.Context(), "", "\xff\xff\xff\xff\xff\xff\xff\xff\xff", func(i btree.Item) bool {
		items = append(items, i)
		return true
	}); err != nil {
		f.Fatal(err)
	}
	whole := []block.Address{head, extents, sound[extents].Pointers[0]}
	for which := range len(items) + len(whole) {
		for _, script := range garble.Seeds() {
			f.Add(uint8(which), script)
		}
	}
	f.Fuzz(func(t *testing.T, which uint8, script []byte) {
		ctx, m := t.Context(), maps.Clone(sound)
		if i := int(which) % (len(items) + len(whole)); i < len(items) {
			tree, item := btree.NewStore(m, nodeMemory).Open(m[head].Pointers[0]), items[i]
			if item.Value = garble.CBOR(item.Value, script); tree.Put(ctx, item) != nil {
				return
			}
			root, _ := tree.Encode(m.put)
			m[head] = block.Block{Data: m[head].Data, Pointers: []block.Address{root}}
		} else {
			a := whole[i-len(items)]
			m[a] = block.Block{Data: garble.CBOR(m[a].Data, script), Pointers: m[a].Pointers}
		}
		var err error
		if used := garble.Allocated(func() { err = errors.Join(change(ctx, m, head), read(t, m, head)) }); used > 64<<20 {
			t.Errorf("it took %d bytes of memory", used)
		}
		if err != nil && len(script) == 0 {
			t.Errorf("with nothing garbled: %v", err)
		}
	})
}

func change(ctx context.Context, m blocks, head block.Address) error {
	fs, err := fstree.Open(ctx, btree.NewStore(m, nodeMemory), head)
	if err != nil {
		return err
	}
	dir := fsop.ID{Number: fsop.Root.Number + 1}
	_, err = fs.ByCookie(ctx, dir.Number, 0, fsop.MaxEntries)
	err = errors.Join(err, fs.Receipts(ctx, func(fstree.Receipt) {}))
	for _, r := range []fsop.Request{
		{Op: fsop.Create, File: fsop.Root, Name: "new", New: fsop.New{Type: fsop.Directory}},
		{Op: fsop.Rename, File: fsop.Root, Name: "new", ToDir: dir, ToName: "sub"},
		{Op: fsop.Remove, File: dir, Name: "file"},
	} {
		copied := fs
		if _, failure := copied.Apply(ctx, &r, 3); failure != nil {
			err = errors.Join(err, failure)
		} else {
			fs = copied
		}
	}
	return err
}

func read(t *testing.T, m blocks, head block.Address) error {
	tar, err := NewLibrary(m).Open(t.Context(), head)
	if err != nil {
		return err
	}
	var written counter
	length := min(tar.Size(), 64<<10)
	if err = tar.WriteRange(t.Context(), &written, 0, length); written.n > length || err == nil && written.n < length {
		t.Errorf("%d bytes are written for %d, and the error is %v", written.n, length, err)
	}
	_, listing := tar.Members(t.Context(), api.MemberQuery{Path: "dir", Children: true})
	return errors.Join(err, listing, tar.Files(t.Context(), func(api.Path, block.Address) error { return nil }))
}
