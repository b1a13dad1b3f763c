package httpapi

import (
	_ "embed"

	"github.com/planaria-backup/planaria/internal/api"
	"github.com/planaria-backup/planaria/internal/errcode"
	"github.com/planaria-backup/planaria/internal/httpapi/wire"
)

//go:embed openapi.yaml
var openAPI []byte

func serveOpenAPI(c *call) error { return c.send("application/yaml", openAPI) }

// serveHealth touches neither disk nor peers: agents ask it to tell a busy node from one that is hung or cut off.
func serveHealth(c *call) error {
	select {
	case <-c.node.Ready():
	default:
		return errStarting
	}
	if !c.node.InTouch() {
		return errcode.Unavailable.Errorf("this node knows of no leader, or is held to be down: it may be cut off from some of the others")
	}
	return reply(c, wire.Empty{}, nil)
}

func serveCA(c *call) error {
	endpoints, err := c.node.Endpoints(c.ctx)
	if err != nil {
		return err
	}
	return c.send("application/x-pem-file", []byte(endpoints.CA))
}

func serveEndpoints(c *call) error {
	endpoints, err := c.node.Endpoints(c.ctx)
	return reply(c, endpoints, err)
}

// serveStatus confirms the token last, because without a majority the node's own error says more.
func serveStatus(c *call) error {
	status, err := c.node.Status(c.ctx)
	if err != nil {
		return err
	}
	status = api.Confine(status, c.caller.Covers)
	return reply(c, status, c.confirm())
}

func serveVerify(c *call) error {
	opts := api.VerifyOptions{Repair: c.query.flag("repair")}
	if c.query.err != nil {
		return c.query.err
	}
	lines := newEvents(c, func(f *errcode.Wire) wire.VerifyEvent { return wire.VerifyEvent{Failure: f} })
	opts.Progress = func(done, total int64) {
		lines.progress(wire.VerifyEvent{Progress: &wire.Progress{DoneBytes: done, TotalBytes: total}}, done >= total)
	}
	report, err := c.operator().Verify(c.ctx, opts)
	return lines.end(wire.VerifyEvent{Report: &report}, err)
}
