package disks

import (
	"errors"
	"io"
	"io/fs"
	"sync"
	"sync/atomic"
	"time"

	"github.com/planaria-backup/planaria/internal/errcode"
)

const (
	// A call may take hangSeconds, which is less than a peer waits, and
	// one more for each slowestRate bytes that the disk has yet to sync.
	hangSeconds = 30
	slowestRate = 1 << 20
)

var errHung = errcode.Unavailable.Errorf("the disk has stopped answering")

// watchdog gives up on the calls to one disk that do not return. They cannot be taken
// back, so it lets no other begin until they have: none of them overtakes a later one.
type watchdog struct {
	// alarm is called when the disk begins to count as hung.
	alarm    func()
	unsynced atomic.Int64

	mu sync.Mutex
	// hung is closed while stuck, the count of the calls given up on, is not zero.
	hung  chan struct{}
	stuck int
	// unclosed wait for those calls.
	unclosed []io.Closer
}

func newWatchdog(alarm func()) *watchdog { return &watchdog{alarm: alarm, hung: make(chan struct{})} }

// await returns what call does, unless the disk hangs. The call may then go on, and must use no memory of the caller's.
func await[T any](w *watchdog, op, path string, call func() (T, error)) (none T, _ error) {
	w.mu.Lock()
	hung, stuck := w.hung, w.stuck
	w.mu.Unlock()
	if stuck > 0 {
		return none, &fs.PathError{Op: op, Path: path, Err: errHung}
	}
	var (
		result T
		err    error
	)
	done := make(chan struct{})
	go func() {
		defer close(done)
		result, err = call()
	}()
	if w.outlasts(done, hung) {
		return result, err
	}
	w.giveUp()
	go func() {
		<-done
		if opened, ok := any(result).(io.Closer); ok && err == nil {
			_ = opened.Close() // nobody has used it
		}
		w.returned()
	}()
	return none, &fs.PathError{Op: op, Path: path, Err: errHung}
}

// do is await for a call without a result.
func (w *watchdog) do(op, path string, call func() error) error {
	_, err := await(w, op, path, func() (struct{}, error) { return struct{}{}, call() })
	return err
}

// outlasts reports whether a call is done in time. It counts ticks, so that a pause of the whole process is not held against the disk.
func (w *watchdog) outlasts(done, hung <-chan struct{}) bool {
	ticker := time.NewTicker(time.Second)
	defer ticker.Stop()
	for seconds, backlog := int64(0), int64(0); seconds < hangSeconds+backlog/slowestRate; seconds++ {
		backlog = max(backlog, w.unsynced.Load())
		select {
		case <-done:
			return true
		case <-hung:
			return false
		case <-ticker.C:
		}
	}
	return false
}

func (w *watchdog) giveUp() {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.stuck++; w.stuck == 1 {
		close(w.hung)
		w.alarm()
	}
}

func (w *watchdog) returned() {
	w.mu.Lock()
	defer w.mu.Unlock()
	for w.stuck == 1 && len(w.unclosed) > 0 {
		c := w.unclosed[0]
		w.unclosed = w.unclosed[1:]
		w.mu.Unlock()
		_ = c.Close() // its owner has been told that this failed
		w.mu.Lock()
	}
	if w.stuck--; w.stuck == 0 {
		w.hung = make(chan struct{})
	}
}

// close closes c, now or when the disk answers again.
func (w *watchdog) close(path string, c io.Closer) error {
	once := closeFunc(sync.OnceValue(c.Close))
	for {
		err := w.do("close", path, once.Close)
		if !errors.Is(err, errHung) || w.postpone(once) {
			return err
		}
	}
}

// postpone reports whether the disk still hangs, and if so leaves c to be closed afterwards.
func (w *watchdog) postpone(c io.Closer) bool {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.stuck > 0 {
		w.unclosed = append(w.unclosed, c)
	}
	return w.stuck > 0
}

type closeFunc func() error

func (f closeFunc) Close() error { return f() }
