package fetch

import (
	"context"
	"slices"
	"time"

	"github.com/planaria-backup/planaria/fpn"
	"github.com/planaria-backup/planaria/internal/errcode"
	"github.com/planaria-backup/planaria/internal/fair"
	"github.com/planaria-backup/planaria/supernode/internal/pace"
	"github.com/planaria-backup/planaria/supernode/internal/peer"
)

const (
	// maxCall bounds the bytes asked of a disk at once, and maxProbe those of a trial read.
	maxCall  = 8 << 20
	maxProbe = 256 << 10
	// A flight is late after twice as long as those that have landed took, since they may have been spared
	// the seek to their container's header, and grace. If none has landed, it is late after at least alone.
	grace = 10 * time.Millisecond
	alone = 50 * time.Millisecond
)

// flight is what one plan asks of one disk.
type flight struct {
	disk  fpn.DiskID
	asks  []ask
	work  fair.Work
	began time.Time

	// These belong to its goroutine until it lands.
	took      time.Duration
	answers   []answer
	responses []*peer.ReadResponse
}

type answer struct {
	data []byte
	err  error
}

func (fl *flight) add(next ask) {
	fl.work.Bytes += int64(next.Range.Len())
	if n := len(fl.asks); n == 0 || fl.asks[n-1].Container != next.Container {
		fl.work.Seeks++
	} else {
		fl.work.Bytes += min(max(next.Range.Start-fl.asks[n-1].Range.End, 0), fair.SeekBytes)
	}
	fl.asks = append(fl.asks, next)
}

func (fl *flight) release() {
	for _, response := range fl.responses {
		response.Release()
	}
}

// fly asks until every read has enough fragments, or there are no more to ask for. It does not wait for the rest.
func (a *attempt) fly(ctx context.Context) {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	landing := make(chan *flight)
	for ctx.Err() == nil && slices.ContainsFunc(a.reads, func(r *read) bool { return r.lacking() > 0 }) {
		late, _ := a.lateness()
		flights := a.plan(late)
		if len(flights) == 1 && len(a.flights) == 0 && !slices.ContainsFunc(a.reads, func(r *read) bool { return a.spread(r.In) }) {
			flights[0].began = time.Now()
			a.call(ctx, flights[0])
			a.land(flights[0])
			continue
		}
		for _, fl := range flights {
			fl.began, a.flights = time.Now(), append(a.flights, fl)
			a.tasks.Go(func() {
				a.call(ctx, fl)
				select {
				case landing <- fl:
				case <-ctx.Done():
					fl.release()
				}
			})
		}
		if len(a.flights) == 0 {
			return
		}
		var alarm <-chan time.Time
		if now, next := a.lateness(); len(now) > len(late) {
			continue
		} else if !next.IsZero() {
			alarm = time.After(time.Until(next))
		}
		select {
		case fl := <-landing:
			a.flights = slices.DeleteFunc(a.flights, func(other *flight) bool { return other == fl })
			a.land(fl)
		case <-alarm:
		case <-ctx.Done():
		}
	}
	// Only now is it known that others were quicker: those that stood in might have been as slow.
	if late, _ := a.lateness(); ctx.Err() == nil {
		for _, disk := range late {
			a.Paces.Late(a.callTo(disk, 0))
		}
	}
}

func (a *attempt) land(fl *flight) {
	a.landed = append(a.landed, fl)
	for i, ask := range fl.asks {
		a.take(ask, fl.answers[i].data, fl.answers[i].err)
	}
}

// lateness returns the disks of the flights that are late, and when the next will be, if any.
func (a *attempt) lateness() (late []fpn.DiskID, next time.Time) {
	for _, fl := range a.flights {
		work := fl.work.Spinning()
		usual := a.Paces.Usual(work)
		allowed := max(alone, 4*usual)
		var others time.Duration
		for _, landed := range a.landed {
			if len(landed.responses) > 0 {
				others = max(others, time.Duration(float64(landed.took)*max(1, float64(work)/float64(landed.work.Spinning()))))
				allowed = 2*max(others, usual) + grace
			}
		}
		// What another read has found need not be waited out again.
		if at := fl.began.Add(allowed); !time.Now().Before(at) || others > 0 && a.Paces.IsLate(fl.disk) {
			late = append(late, fl.disk)
		} else if next.IsZero() || at.Before(next) {
			next = at
		}
	}
	return late, next
}

func (a *attempt) callTo(disk fpn.DiskID, bytes int64) pace.Call {
	node := a.m.NodeOf(disk)
	return pace.Call{Disk: disk, Node: node, Remote: node != a.Router.Self(), Bytes: bytes}
}

// call fills in a flight's answers.
func (a *attempt) call(ctx context.Context, fl *flight) {
	for asks := fl.asks; len(asks) > 0; {
		var extents []peer.Extent
		size := 0
		for _, next := range asks {
			if size > 0 && size+next.Range.Len() > maxCall {
				break
			}
			extents, size = append(extents, next.Extent), size+next.Range.Len()
		}
		response, err := a.request(ctx, a.callTo(fl.disk, int64(size)), extents)
		if err == nil {
			fl.responses = append(fl.responses, response)
		}
		for i := range extents {
			if err == nil {
				fl.answers = append(fl.answers, answer{response.Chunks[i], response.Failures[i].Err()})
			} else {
				fl.answers = append(fl.answers, answer{err: errcode.Unavailable.Errorf("%w", err)})
			}
		}
		asks = asks[len(extents):]
	}
	fl.took = time.Since(fl.began)
}

func (f *Fetcher) request(ctx context.Context, c pace.Call, extents []peer.Extent) (*peer.ReadResponse, error) {
	began := time.Now()
	response, err := peer.Read.Call(ctx, f.Router, c.Node, &peer.ReadRequest{Extents: extents})
	if err != nil {
		return nil, err
	}
	if len(response.Chunks) != len(extents) {
		return nil, peer.ErrAnswer
	}
	f.Paces.Answered(c, time.Since(began), response.Effort)
	return response, nil
}

// extend adds a record to a probe, which is one short extent.
func extend(probe []peer.Extent, c peer.Container, r peer.Range) []peer.Extent {
	if len(probe) == 0 {
		return []peer.Extent{{Container: c, Range: r}}
	}
	if e := &probe[0]; e.Container == c && r.End > e.Range.End && r.End-e.Range.Start <= maxProbe {
		e.Range.End = r.End
	}
	return probe
}

// probe times a disk that reads pass over, which is how it gets named, or taken back. Nobody waits for the answer.
func (f *Fetcher) probe(c pace.Call, extents []peer.Extent) {
	if !f.Paces.Probe(c.Disk) {
		return
	}
	f.tasks.Go(func() {
		began := time.Now()
		response, err := f.request(f.life, c, extents)
		if err == nil {
			response.Release()
		}
		f.Paces.Probed(c.Disk, time.Since(began), err == nil)
		f.Locator.Avoid(f.Paces.Slow().Nodes)
	})
}
