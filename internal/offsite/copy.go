package offsite

import (
	"context"
	"errors"
	"fmt"
	"io"
	"sync"
	"time"

	"github.com/planaria-backup/planaria/internal/api"
	"github.com/planaria-backup/planaria/internal/errcode"
	"github.com/planaria-backup/planaria/internal/pace"
	"github.com/planaria-backup/planaria/internal/ship"
	"github.com/planaria-backup/planaria/internal/upload"
)

const (
	// patience is how long a copy goes on trying a side that is unavailable, once that has given up by itself.
	patience    = 30 * time.Second
	maxProblems = 100
)

// Source is a store as far as copying from it needs.
type Source interface {
	List(context.Context, api.ListQuery) (api.BackupPage, error)
	Open(context.Context, api.Ref) (api.Stream, error)
}

// served is a stream in another process, which can cut it there.
type served interface {
	Line(ctx context.Context, up io.Reader, down func(io.Reader) error) error
	// Far is false for a server on this machine, reached by its socket.
	Far() bool
}

// Copy is what to copy, and between which stores.
type Copy struct {
	From Source
	To   ship.Receiver
	api.CopyTerms
	// DryRun only compares.
	DryRun bool
	// Repair ships the versions that are present too.
	Repair bool
	// Progress, if set, is told the report so far, and how much of the version under way has been read. It is never called concurrently.
	Progress func(report api.CopyReport, read int64)
}

// shipment is a version that the target lacks.
type shipment struct {
	api.Ref
	as   string
	size int64
}

type run struct {
	Copy
	planned []shipment
	// more is set if the target lacks others besides.
	more bool
	// first is the first of the problems.
	first    error
	problems int

	mu     sync.Mutex
	report api.CopyReport
	read   int64
}

// Run goes on past a name or a version that cannot be copied. The report lists those, and the error is the first.
func (c Copy) Run(ctx context.Context) (api.CopyReport, error) {
	if err := api.CheckTerms(c.CopyTerms); err != nil {
		return api.CopyReport{}, err
	}
	r := &run{Copy: c}
	err := r.plan(ctx)
	if err == nil && !c.DryRun {
		err = r.shipAll(ctx)
	}
	switch {
	case err != nil:
	case r.problems > 1:
		err = fmt.Errorf("%w (and %d more)", r.first, r.problems-1)
	default:
		err = r.first
	}
	return r.report, err
}

func (r *run) update(change func(*api.CopyReport)) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if change(&r.report); r.Progress != nil {
		r.Progress(r.report, r.read)
	}
}

func (r *run) problem(err error) {
	if r.problems++; r.first == nil {
		r.first = err
	}
	if r.problems <= maxProblems {
		r.update(func(report *api.CopyReport) { report.Problems = append(report.Problems, err.Error()) })
	}
}

// survive notes a failure that is one name's or version's alone, and returns any other.
func (r *run) survive(ctx context.Context, err error) error {
	switch errcode.Of(err) {
	case errcode.Invalid, errcode.Exists, errcode.Damaged, errcode.Forbidden, errcode.Refused, errcode.NotFound:
		if ctx.Err() == nil {
			r.problem(err)
			return nil
		}
	}
	return err
}

func (r *run) shipAll(ctx context.Context) error {
	paced := pace.With(ctx, r.Limit)
	// barred has lost a number to another version. After a later copy, the target would take that for a copy too.
	var barred string
	for _, s := range r.planned {
		if s.as == barred {
			continue
		}
		copied, err := r.insist(ctx, paced, s)
		if errcode.Of(err) == errcode.Exists {
			barred = s.as
		}
		r.update(func(report *api.CopyReport) {
			if r.read = 0; err == nil {
				report.Pending, report.PendingBytes = report.Pending-1, report.PendingBytes-s.size
			}
			if copied {
				report.Copied, report.Bytes = report.Copied+1, report.Bytes+s.size
			}
		})
		if err != nil {
			if err := r.survive(ctx, fmt.Errorf("%s was not copied: %w", s.Ref, err)); err != nil {
				return err
			}
		}
	}
	if r.more {
		r.problem(errcode.Refused.Errorf("one copy ships at most %d versions: run it again for the rest", maxPlanned))
	}
	return nil
}

// insist starts a version afresh for as long as each spell of failures follows some progress.
func (r *run) insist(ctx, paced context.Context, s shipment) (copied bool, err error) {
	for {
		before := r.report.SentBytes
		copied, err = upload.Retry(ctx, patience, func() (bool, error) { return r.ship(ctx, paced, s) })
		if ctx.Err() != nil || r.report.SentBytes == before || !errors.Is(err, errcode.Unavailable) && !errors.Is(err, errcode.Expired) {
			return copied, err
		}
	}
}

// ship reports false, with no error, for a version that the source has deleted meanwhile.
func (r *run) ship(ctx, paced context.Context, s shipment) (copied bool, _ error) {
	stream, err := r.From.Open(ctx, s.Ref)
	if errors.Is(err, errcode.NotFound) {
		return false, nil
	} else if err != nil {
		return false, err
	}
	defer stream.Close()
	job := ship.Job{
		Source: stream.Info(), Name: s.as, Redundancy: r.Redundancy,
		Read: func(n int64) { r.update(func(*api.CopyReport) { r.read = min(n, s.size) }) },
		Sent: func(n int64) { r.update(func(report *api.CopyReport) { report.SentBytes += n }) },
	}
	// The limit is kept where the blocks first meet a wire.
	if source, ok := stream.(served); !ok {
		err = ship.Push(paced, stream, r.To, job)
	} else if source.Far() {
		err = ship.Pull(ctx, source.Line, r.To, job, r.Limit)
	} else {
		err = ship.Pull(paced, source.Line, r.To, job, 0)
	}
	return err == nil, err
}
