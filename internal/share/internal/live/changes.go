package live

import (
	"context"
	"errors"
	"time"

	"github.com/planaria-backup/planaria/internal/errcode"
	"github.com/planaria-backup/planaria/internal/overlay"
	"github.com/planaria-backup/planaria/internal/share/fsop"
	"github.com/planaria-backup/planaria/internal/share/internal/fstree"
)

// writeTime bounds a write's wait for its file, during which it takes up memory that all shares' calls need.
const writeTime = 30 * time.Second

var errBusy = errcode.Unavailable.Errorf("a write has waited too long for its file to be folded")

func (s *Share) alter(ctx context.Context, r *fsop.Request) (fsop.Reply, error) {
	reply, err := s.once(r, func() (reply fsop.Reply, _ error) {
		// From here on a repeat of the request waits for it, so its client cannot get ahead.
		if r.Late() {
			return reply, fsop.ErrLate
		}
		wary, err := s.Shortage.judge(r)
		if reply.ID = r.File; err != nil {
			return reply, err
		}
		switch r.Op {
		case fsop.Commit:
			err = s.commit(r.File)
		case fsop.Write:
			reply.Stable = r.Stable || wary
			err = s.write(ctx, r, reply.Stable)
		case fsop.SetAttr:
			reply.Before, err = s.setAttr(r, r.File, r.Set)
		default:
			return s.changeNames(r)
		}
		return reply, err
	})
	if reply.Verifier = s.volume.Number(); err != nil || reply.ID == (fsop.ID{}) {
		return reply, err
	}
	inode, err := s.stat(ctx, reply.ID)
	if err == nil {
		reply.Attr = &inode.Attr
	} else if r.Op == fsop.Commit && errors.Is(err, fsop.Gone) {
		return reply, err
	}
	return reply, nil
}

// dirty reports whether a file has unstable writes.
func (t *files) dirty(id fsop.ID) bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	f := t.open[id]
	return f != nil && f.writes > f.published
}

func (s *Share) commit(id fsop.ID) error {
	if !s.files.dirty(id) {
		return nil
	}
	f, err := s.use(id)
	if err != nil {
		return err
	}
	defer s.files.release(f)
	return s.save(f, false, nil)
}

func (s *Share) write(ctx context.Context, r *fsop.Request, stable bool) error {
	inode, err := s.stat(s.life, r.File)
	if err == nil {
		err = r.Caller.CheckContent(&inode.Attr, fsop.MayWrite)
	}
	if err != nil || len(r.Data) == 0 {
		return err
	} else if r.Offset > overlay.MaxSize-uint64(len(r.Data)) {
		return fsop.TooLarge
	}
	f, err := s.use(r.File)
	if err != nil {
		return err
	}
	defer s.files.release(f)
	ctx, cancel := context.WithTimeoutCause(ctx, writeTime, errBusy)
	defer cancel()
	content := f.content.Load()
	if err := content.Write(ctx, r.Data, int64(r.Offset)); err != nil {
		if ctx.Err() != nil && errors.Is(err, context.Cause(ctx)) {
			return err // only the wait has ended; a file that has failed says so to its next call
		}
		return s.failed(f, err)
	}
	s.volume.CountWritten(len(r.Data))
	if s.noteWrite(f, r.Caller); !stable {
		return nil
	}
	return s.save(f, false, nil)
}

// setAttr saves a file's unstable writes with the change. Otherwise a crash
// could leave the time that a copy was given at its end on bytes from before it.
func (s *Share) setAttr(r *fsop.Request, id fsop.ID, set fsop.Set) (before *fsop.Attr, _ error) {
	seen, err := s.stat(s.life, id)
	switch {
	case err != nil:
		return nil, err
	case r.Guard != nil && *r.Guard != seen.Attr.Ctime:
		return nil, fsop.GuardFailed
	case set == fsop.Set{}:
		return &seen.Attr, nil
	case set.Size != nil && *set.Size > overlay.MaxSize:
		return nil, fsop.TooLarge
	}
	if err := r.Caller.Apply(new(seen.Attr), set, 0); err != nil {
		return nil, err
	}
	edit := func(fs *fstree.FS, inode *fstree.Inode) error {
		if r.Guard != nil && set.Size == nil && *r.Guard != inode.Attr.Ctime {
			return fsop.GuardFailed
		}
		if err := r.Caller.Apply(&inode.Attr, set, s.now()); err != nil {
			return err
		}
		inode.Verifier = nil
		return s.addReceipt(fs, r, id)
	}
	if set.Size != nil || s.files.dirty(id) {
		return &seen.Attr, s.setWithContent(r, id, set.Size, edit)
	}
	return &seen.Attr, s.await(s.change(false, func(fs *fstree.FS) error {
		inode, err := fs.Get(s.life, id)
		if err == nil {
			err = edit(fs, inode)
		}
		if err != nil {
			return err
		}
		return fs.Put(s.life, inode)
	}))
}

func (s *Share) setWithContent(r *fsop.Request, id fsop.ID, size *uint64, edit func(*fstree.FS, *fstree.Inode) error) error {
	f, err := s.use(id)
	if err != nil {
		return err
	}
	defer s.files.release(f)
	if size != nil {
		if err := f.content.Load().Truncate(s.life, int64(*size)); err != nil {
			return s.failed(f, err)
		}
		s.noteWrite(f, r.Caller)
	}
	return s.save(f, r.Frees(), edit)
}

func (s *Share) changeNames(r *fsop.Request) (fsop.Reply, error) {
	var o fstree.Outcome
	err := s.await(s.change(r.Frees(), func(fs *fstree.FS) (err error) {
		if o, err = fs.Apply(s.life, r, s.now()); err != nil || o.Reused {
			return err
		}
		return s.addReceipt(fs, r, o.File)
	}))
	if err == nil && o.Reused && r.Set.Size != nil {
		_, err = s.setAttr(r, o.File, fsop.Set{Size: r.Set.Size})
	}
	if err == nil {
		s.discard(o.Dropped)
	}
	return fsop.Reply{ID: o.File, Dir: o.Dir, ToDir: o.ToDir}, err
}
