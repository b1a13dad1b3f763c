package live

import (
	"context"
	"errors"

	"github.com/planaria-backup/planaria/internal/errcode"
	"github.com/planaria-backup/planaria/internal/share/fsop"
	"github.com/planaria-backup/planaria/internal/share/internal/fstree"
)

// Do runs one operation. Calls with the same tag must not overlap.
// A change that has begun runs to its end even if ctx does not. A write that waits for its file has not begun.
func (s *Share) Do(ctx context.Context, r *fsop.Request) (reply fsop.Reply, err error) {
	if err := s.volume.Confirm(ctx); err != nil {
		return reply, err
	}
	if r.Op.Changes() || r.Op == fsop.Commit {
		reply, err = s.alter(ctx, r)
	} else {
		reply, err = s.examine(ctx, r)
	}
	if errors.Is(err, errcode.Damaged) && s.Err() == nil {
		// Blocks also go missing when another node has taken over, and replaced the tree.
		if fenced := s.volume.Confirm(ctx); fenced != nil {
			err = fenced
		}
	}
	return reply, err
}

func (s *Share) examine(ctx context.Context, r *fsop.Request) (reply fsop.Reply, _ error) {
	inode, err := s.stat(ctx, r.File)
	if err != nil {
		return reply, err
	}
	reply.ID, reply.Attr = r.File, &inode.Attr
	switch r.Op {
	case fsop.Stat:
	case fsop.Measure:
		reply.Files = s.published.Load().Inodes
	case fsop.ReadLink:
		if reply.Target = inode.Target; inode.Attr.Type != fsop.Symlink {
			err = fsop.Invalid
		}
	case fsop.Lookup:
		err = s.lookUp(ctx, r, inode, &reply)
	case fsop.List:
		err = s.list(ctx, r, inode, &reply)
	case fsop.Read:
		err = s.read(ctx, r, &reply)
	default:
		err = fsop.Invalid
	}
	return reply, err
}

func (s *Share) lookUp(ctx context.Context, r *fsop.Request, dir *fstree.Inode, reply *fsop.Reply) error {
	if err := r.Caller.CheckDirectory(&dir.Attr, fsop.MayExecute); err != nil {
		return err
	}
	c, err := look(s, func(fs *fstree.FS) (fstree.Child, error) { return fs.Find(ctx, dir, r.Name) })
	if err == nil && c.Inode != nil {
		c.Inode, err = s.stat(ctx, c.ID())
	}
	if errors.Is(err, fsop.Gone) || err == nil && c.Inode == nil {
		return fsop.NoEntry
	} else if err != nil {
		return err
	}
	reply.ID, reply.Attr, reply.Dir.After = c.ID(), &c.Attr, &dir.Attr
	return nil
}

func (s *Share) list(ctx context.Context, r *fsop.Request, dir *fstree.Inode, reply *fsop.Reply) error {
	if err := r.Caller.CheckDirectory(&dir.Attr, fsop.MayRead); err != nil {
		return err
	}
	limit := min(max(r.Count, 1), fsop.MaxEntries)
	entries, err := look(s, func(fs *fstree.FS) ([]fsop.Entry, error) { return fs.ByCookie(ctx, dir.Number, r.Offset, limit) })
	if err != nil {
		return err
	}
	reply.End = len(entries) < limit
	reply.Entries = append(fsop.Dots(r.File, fsop.ID{Number: dir.Parent}, r.Offset), entries...)
	if r.Plus && r.Caller.CheckDirectory(&dir.Attr, fsop.MayExecute) == nil {
		for i, e := range reply.Entries {
			if inode, err := s.stat(ctx, e.ID); err == nil {
				reply.Entries[i].Attr = &inode.Attr
			} else if !errors.Is(err, fsop.Gone) && !errors.Is(err, errcode.Damaged) {
				return err
			}
		}
	}
	return nil
}

func (s *Share) read(ctx context.Context, r *fsop.Request, reply *fsop.Reply) error {
	if err := r.Caller.CheckContent(reply.Attr, fsop.MayRead); err != nil {
		return err
	}
	if r.Offset >= uint64(reply.Attr.Size) {
		reply.End = true
		return nil
	}
	f, err := s.use(r.File)
	if err != nil {
		return err
	}
	defer s.files.release(f)
	content, buffer := f.content.Load(), r.Buffer()
	n, err := content.ReadAt(ctx, buffer, int64(r.Offset))
	if err != nil && f.gone.Load() {
		return fsop.Gone
	} else if err != nil && ctx.Err() == nil {
		// A read can bring on a checkpoint, and so end the file.
		_ = s.failed(f, content.Err(s.life))
	}
	s.volume.CountRead(n)
	reply.Data, reply.End = buffer[:n], int64(r.Offset)+int64(n) >= content.Size()
	return err
}
