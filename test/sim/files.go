package sim

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"sync"
	"sync/atomic"
	"time"

	"github.com/buildbarn/go-xdr/pkg/protocols/nfsv3"

	"github.com/planaria-backup/planaria/internal/api"
	"github.com/planaria-backup/planaria/internal/catalog"
	"github.com/planaria-backup/planaria/internal/errcode"
	"github.com/planaria-backup/planaria/internal/nfs"
	"github.com/planaria-backup/planaria/internal/node"
	"github.com/planaria-backup/planaria/test/internal/nfsclient"
	"github.com/planaria-backup/planaria/test/internal/rig"
)

const shareName = "share"

var (
	errPresent = errors.New("a name that should be free has a file")
	errHungUp  = errors.New("the client has moved on")
)

// files is the workload of NFS. Its clients have hard mounts of an address that
// moves: each call is repeated, through any machine, until it is answered.
// The address may move while a call is under way, and that call then goes on without its client.
type files struct {
	w     *world
	begun time.Time
	xids  atomic.Uint32
	all   [3]file
	// servers has those that may outlast their client.
	servers sync.WaitGroup

	mu        sync.Mutex
	snapshots []*promise
}

// file has one client at a time, so that its content is known exactly.
type file struct {
	busy   atomic.Bool
	name   string
	dir    nfsclient.Handle
	handle nfsclient.Handle
	data   []byte
	// steps are the calls that have yet to be answered, and xid is the ID of the first.
	steps []nfsCall
	xid   uint32
}

// nfsCall is some calls on one connection.
type nfsCall func(*nfsclient.Conn) error

func newFiles(w *world) *files {
	f := &files{w: w, begun: time.Now()}
	for i := range f.all {
		one := &f.all[i]
		one.name = fmt.Sprint("file", i)
		one.steps = []nfsCall{func(c *nfsclient.Conn) (err error) {
			one.dir, err = c.Mount("/" + shareName)
			return err
		}, one.create}
	}
	return f
}

func (one *file) create(c *nfsclient.Conn) (err error) {
	one.handle, err = c.Create(one.dir, one.name)
	return err
}

func (one *file) resize(size int) {
	one.data = append(one.data[:min(size, len(one.data))], make([]byte, max(size-len(one.data), 0))...)
}

// write returns a write and its commit, which are made again if the verifier has changed.
func (one *file) write(offset int, data []byte, how nfsv3.StableHow) []nfsCall {
	var written nfsclient.Verifier
	return []nfsCall{func(c *nfsclient.Conn) (err error) {
		written, err = c.Write(one.handle, offset, data, how)
		return err
	}, func(c *nfsclient.Conn) error {
		if how == nfsv3.FILE_SYNC {
			return nil
		}
		committed, err := c.Commit(one.handle)
		if err == nil && committed != written || errors.Is(err, nfsclient.Status(nfsv3.NFS3ERR_NOSPC)) {
			one.steps = append(one.steps, one.write(offset, data, how)...)
			return nil
		}
		return err
	}}
}

// removeAbsent returns a call that must be refused, as rm -f makes it. A late copy of it would find a file.
func (one *file) removeAbsent(name string) nfsCall {
	return func(c *nfsclient.Conn) error {
		switch err := c.Remove(one.dir, name); {
		case err == nil:
			return errPresent
		case !errors.Is(err, nfsclient.Status(nfsv3.NFS3ERR_NOENT)):
			return err
		}
		return nil
	}
}

// plan changes the model, and queues the calls that must bring the share there.
func (one *file) plan(d dice) {
	switch roll, name := d.IntN(10), one.name; {
	case roll < 6:
		offset, data := d.IntN(len(one.data)+100), rig.Data(d.Uint64(), 1+d.IntN(pick(d, 100, 5000, 40_000)))
		one.resize(max(len(one.data), offset+len(data)))
		copy(one.data[offset:], data)
		one.steps = one.write(offset, data, pick(d, nfsv3.UNSTABLE, nfsv3.UNSTABLE, nfsv3.FILE_SYNC))
	case roll < 7:
		one.resize(d.IntN(len(one.data) + 100))
		one.steps = []nfsCall{func(c *nfsclient.Conn) error { return c.Truncate(one.handle, len(one.data)) }}
	case roll < 9:
		one.name += "'"
		one.steps = []nfsCall{one.removeAbsent(one.name), func(c *nfsclient.Conn) error { return c.Rename(one.dir, name, one.dir, one.name) }}
	default:
		one.data = nil
		one.steps = []nfsCall{func(c *nfsclient.Conn) error { return c.Remove(one.dir, name) }, one.removeAbsent(name), one.create}
	}
}

// oneClient is a listener that has a single connection, from the loopback address.
type oneClient chan net.Conn

type fromLoopback struct {
	net.Conn
	closed func()
}

var loopback = &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1)}

func (fromLoopback) RemoteAddr() net.Addr { return loopback }
func (oneClient) Addr() net.Addr          { return loopback }

func (c fromLoopback) Close() error {
	c.closed()
	return c.Conn.Close()
}

func (l oneClient) Close() error {
	close(l)
	return nil
}

func (l oneClient) Accept() (net.Conn, error) {
	if conn, open := <-l; open {
		return conn, nil
	}
	return nil, net.ErrClosed
}

// connected runs calls on an NFS server of a machine. After patience the client hangs up, and the server is left to finish.
func (f *files) connected(through *machine, patience time.Duration, calls nfsCall) error {
	outcome := make(chan error, 2)
	f.servers.Go(func() {
		_, err := ask(through, func(ctx context.Context, n *node.Node) (bool, error) {
			near, far := net.Pipe()
			server, listener, c := nfs.NewServer(n.Files(), slog.New(slog.DiscardHandler)), make(oneClient, 1), nfsclient.New(near)
			defer server.Close()
			defer c.Close()
			defer context.AfterFunc(ctx, c.Close)()
			serving, closed := context.WithCancel(ctx)
			defer closed()
			listener <- fromLoopback{far, closed}
			server.Serve(listener)
			hangUp := time.AfterFunc(patience, c.Close)
			err := calls(c)
			if !hangUp.Stop() && err != nil {
				outcome <- errHungUp
				<-serving.Done()
			}
			return true, err
		})
		outcome <- err
	})
	return <-outcome
}

// judge fails the run for a status that no fault excuses.
func (f *files) judge(one *file, err error) {
	status, refused := errors.AsType[nfsclient.Status](err)
	if trouble := status == nfsclient.Status(nfsv3.NFS3ERR_IO) || status == nfsclient.Status(nfsv3.NFS3ERR_NOSPC); errors.Is(err, errPresent) || refused && (!trouble || f.w.wounds.spotless()) {
		f.w.fail("files", "%s: %v", one.name, err)
	}
}

// settle makes a file's calls, each through a machine that next names, until one gets no answer.
// A call that takes longer than patience is made again at once.
func (f *files) settle(one *file, next func() *machine, patience time.Duration) error {
	if one.dir.Data == nil {
		if _, err := ask(next(), func(ctx context.Context, n *node.Node) (api.Share, error) {
			return n.CreateShare(ctx, api.ShareSpec{Name: shareName, Allow: []string{loopback.IP.String()}})
		}); err != nil {
			return err
		}
	}
	for ; len(one.steps) > 0; one.steps, one.xid = one.steps[1:], 0 {
		if one.xid == 0 {
			one.xid = f.xids.Add(1)
		} else {
			f.w.add("NFS calls repeated", 1)
		}
		call := func(c *nfsclient.Conn) error {
			c.XID.Store(one.xid - 1)
			return one.steps[0](c)
		}
		err := f.connected(next(), patience, call)
		if errors.Is(err, errHungUp) {
			f.w.add("NFS calls left under way", 1)
			err = f.connected(next(), callLimit, call)
		}
		if f.w.logf("NFS call %d on %s: %v", one.xid, one.name, err); err != nil {
			f.judge(one, err)
			return err
		}
		f.w.add("NFS calls", 1)
	}
	return f.compare(one, next())
}

func (f *files) compare(one *file, through *machine) error {
	var (
		found nfsclient.Handle
		got   []byte
	)
	err := f.connected(through, callLimit, func(c *nfsclient.Conn) (err error) {
		if found, err = c.Lookup(one.dir, one.name); err == nil {
			got, err = c.ReadAll(one.handle)
		}
		return err
	})
	if f.judge(one, err); err == nil && (!bytes.Equal(got, one.data) || !bytes.Equal(found.Data, one.handle.Data)) {
		f.w.fail("bytes", "%s has the handle %x, and %d bytes that should be the %d written", one.name, found.Data, len(got), len(one.data))
	}
	return err
}

// echo has the calls that nodes forward to the share's owner arrive twice, unless a fault has the courier. No client should notice.
func (f *files) echo(d dice) (stop func()) {
	c, echoing := f.w.courier, &mood{dice: d, methods: "share.do", share: 1, mishaps: []mishap{repeated}, lateness: pick(d, time.Second, 8*time.Second)}
	swap := func(old, next *mood) {
		c.mu.Lock()
		defer c.mu.Unlock()
		if c.mood == old {
			c.mood = next
		}
	}
	swap(nil, echoing)
	return func() { swap(echoing, nil) }
}

func (f *files) operate(d dice) {
	one, next := &f.all[d.IntN(len(f.all))], func() *machine { return f.w.choose(d, running) }
	if !one.busy.CompareAndSwap(false, true) {
		return
	}
	defer one.busy.Store(false)
	if d.chance(0.3) {
		defer f.echo(d.fork())()
	}
	patience := pick(d, callLimit, 5*time.Millisecond, 200*time.Millisecond)
	if len(one.steps) > 0 && f.settle(one, next, patience) != nil {
		return
	}
	for range 1 + d.IntN(2) {
		if one.plan(d); f.settle(one, next, patience) != nil {
			return
		}
	}
	if d.chance(0.2) {
		f.snapshot(next(), bytes.Clone(one.data))
	}
}

// snapshot promises a version that holds some committed bytes.
func (f *files) snapshot(through *machine, data []byte) {
	b, err := ask(through, func(ctx context.Context, n *node.Node) (api.Backup, error) {
		return n.SnapshotShare(ctx, api.ShareSnapshot{Name: shareName})
	})
	if f.w.logf("snapshot %d: %v", b.Version, err); err != nil {
		return
	}
	ref := api.Ref{Name: b.Name, Version: b.Version}
	p := &promise{name: ref.String(), redundancy: b.Redundancy, begun: f.begun, acknowledged: time.Now()}
	p.isRoot = func(r catalog.Root) bool {
		return r.Version != nil && r.Version.Ref() == ref && r.Version.Time.Equal(b.Time)
	}
	p.read = func(through *machine) error {
		if through == nil {
			return rig.ErrStopped
		}
		tar, err := through.Restore(ref)
		if err == nil && (int64(len(tar)) != b.Size || !bytes.Contains(tar, data)) {
			f.w.fail("bytes", "%s lacks what was committed before it", p.name)
		}
		return err
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	f.snapshots = append(f.snapshots, p)
	f.w.add("snapshots", 1)
}

func (f *files) promises() []*promise {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.snapshots
}

func (*files) recovered() {}

func (f *files) conclude(through *machine) error {
	f.servers.Wait()
	for i := range f.all {
		err := f.settle(&f.all[i], func() *machine { return through }, callLimit)
		if lost := errors.Is(err, nfsclient.Status(nfsv3.NFS3ERR_IO)) && len(f.w.wounds.excesses) > 0; err != nil && !lost {
			return err
		}
	}
	return nil
}

func (f *files) erase(through *machine) error {
	f.mu.Lock()
	f.snapshots = nil
	f.mu.Unlock()
	_, err := ask(through, func(ctx context.Context, n *node.Node) (_ bool, err error) {
		if err = n.DeleteShare(ctx, api.ShareDeletion{Name: shareName, Force: true}); err == nil || errors.Is(err, errcode.NotFound) {
			_, err = n.Delete(ctx, api.Deletion{Ref: api.Ref{Name: shareName}, Now: true})
		}
		return true, err
	})
	if errors.Is(err, errcode.NotFound) {
		return nil
	}
	return err
}
