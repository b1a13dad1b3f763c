package remote

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"time"

	"github.com/planaria-backup/planaria/internal/api"
	"github.com/planaria-backup/planaria/internal/errcode"
	"github.com/planaria-backup/planaria/internal/httpapi/wire"
	"github.com/planaria-backup/planaria/internal/upload"
)

// changePatience sits out an election, and the loss of the node after it.
const changePatience = 30 * time.Second

// insist is ask for a change whose repeat finds nothing left to do, and says errcode.NotFound.
// If an earlier answer was lost, look then says whether the change was made, and with what result.
func insist[T any](ctx context.Context, c *Client, r request, look func() (_ T, made bool, _ error)) (T, error) {
	r.writes = true
	lost := false
	answer, err := upload.Retry(ctx, changePatience, func() (T, error) {
		answer, err := try[T](ctx, c, r)
		if lost && errors.Is(err, errcode.NotFound) {
			if result, made, err := look(); made || err != nil {
				return result, err
			}
		}
		lost = lost || errors.Is(err, errcode.Unavailable)
		return answer, err
	})
	if errors.Is(err, errcode.Unavailable) {
		err = fmt.Errorf("%w; the change may have been made all the same", err)
	}
	return answer, err
}

// versions returns those that ref names in the trash, or outside it. Version zero is all of them.
func (c *Client) versions(ctx context.Context, ref api.Ref, trash bool) (found []api.Backup, _ error) {
	q := api.ListQuery{Name: ref.Name, Trash: trash, After: api.Ref{Name: ref.Name}}
	if ref.Version != 0 {
		q.After.Version, q.Limit = ref.Version-1, 1
	}
	for {
		after := q.After.Version
		page, err := c.List(ctx, q)
		for _, b := range page.Backups {
			if q.After.Version = b.Version; ref.Version == 0 || b.Version == ref.Version {
				found = append(found, b)
			}
		}
		if err != nil || !page.More || ref.Version != 0 {
			return found, err
		}
		if q.After.Version <= after {
			return nil, fmt.Errorf("the server's list of the versions of %q does not move on", ref.Name)
		}
	}
}

// Delete implements api.Keeper. It first notes what there is to delete, in case the answer is lost.
func (c *Client) Delete(ctx context.Context, d api.Deletion) (report api.DeleteReport, _ error) {
	if err := api.CheckName(d.Name); err != nil {
		return report, err
	}
	doomed, err := c.versions(ctx, d.Ref, false)
	if err == nil && d.Now {
		var trashed []api.Backup
		trashed, err = c.versions(ctx, d.Ref, true)
		doomed = append(doomed, trashed...)
	}
	if err != nil {
		return report, err
	}
	path := fmt.Sprintf("/v1/backups/%s?now=%t", url.PathEscape(d.String()), d.Now)
	if d.TrashTime != 0 {
		path += fmt.Sprintf("&trash_for=%.9fs", d.TrashTime.Seconds())
	}
	return insist(ctx, c, request{method: http.MethodDelete, path: path}, func() (report api.DeleteReport, _ bool, _ error) {
		if len(doomed) == 0 {
			return report, false, nil
		}
		for _, b := range doomed {
			report.Versions, report.Bytes = report.Versions+1, report.Bytes+b.Size
		}
		trashed, err := c.versions(ctx, api.Ref{Name: d.Name, Version: doomed[0].Version}, true)
		if len(trashed) > 0 {
			report.TrashedUntil = trashed[0].TrashedUntil
		}
		return report, true, err
	})
}

// Undelete implements api.Keeper.
func (c *Client) Undelete(ctx context.Context, ref api.Ref) (api.Backup, error) {
	if err := api.CheckName(ref.Name); err != nil {
		return api.Backup{}, err
	}
	return insist(ctx, c, post("/v1/undelete", ref), func() (api.Backup, bool, error) {
		live, err := c.versions(ctx, ref, false)
		if len(live) == 0 {
			return api.Backup{}, false, err
		}
		return live[0], true, nil
	})
}

// Protect implements api.Keeper. A repeat at worst makes a lock a few seconds longer.
func (c *Client) Protect(ctx context.Context, p api.Protection) (api.Backup, error) {
	if err := api.CheckProtection(p); err != nil {
		return api.Backup{}, err
	}
	p.Until = p.Until.UTC()
	return insist(ctx, c, post("/v1/protect", p), func() (api.Backup, bool, error) { return api.Backup{}, false, nil })
}

// Retain implements api.Keeper. After a lost answer, its report lacks the versions that were removed before.
func (c *Client) Retain(ctx context.Context, r api.Retention) (api.RetainReport, error) {
	if err := checkText(r.Pattern, r.TimeZone); err != nil {
		return api.RetainReport{}, err
	}
	judge := func() (api.RetainReport, error) {
		return ask[api.RetainReport](ctx, c, briefPatience, post("/v1/policies", api.Retention{Policy: r.Policy, Remove: r.Remove, DryRun: true}))
	}
	if r.DryRun {
		return judge()
	}
	before, err := c.Policies(ctx)
	if err != nil {
		return api.RetainReport{}, err
	}
	return insist(ctx, c, post("/v1/policies", r), func() (api.RetainReport, bool, error) {
		report, err := judge()
		return report, r.Remove && slices.ContainsFunc(before, func(p api.Policy) bool { return p.Pattern == r.Pattern }), err
	})
}

// Policies implements api.Keeper.
func (c *Client) Policies(ctx context.Context) ([]api.Policy, error) {
	answer, err := ask[wire.Policies](ctx, c, briefPatience, get("/v1/policies"))
	return answer.Policies, err
}

// Freeable implements api.Keeper, in as many requests as it takes.
func (c *Client) Freeable(ctx context.Context, refs []api.Ref) ([]int64, error) {
	bytes := make([]int64, 0, len(refs))
	for len(refs) > 0 {
		n := 0
		for size := 0; n < len(refs) && size < wire.MaxEstimate*15/16; n++ {
			if err := api.CheckName(refs[n].Name); err != nil {
				return nil, err
			}
			text, _ := json.Marshal(refs[n]) // a Ref has an encoding
			size += len(text) + 1
		}
		answer, err := ask[wire.Estimate](ctx, c, briefPatience, post("/v1/freeable", wire.EstimateRequest{Versions: refs[:n]}))
		if err != nil {
			return nil, err
		}
		if len(answer.FreeableBytes) != n {
			return nil, fmt.Errorf("the server gave %d estimates for %d versions", len(answer.FreeableBytes), n)
		}
		bytes, refs = append(bytes, answer.FreeableBytes...), refs[n:]
	}
	return bytes, nil
}
