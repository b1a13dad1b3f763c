package rpc

import (
	"context"
	"io"
	"sync/atomic"

	"github.com/planaria-backup/planaria/fpn"
	"github.com/planaria-backup/planaria/internal/errcode"
)

// Method is the name and the types of one call.
type Method[Request, Response any] string

// Transport carries an encoded call to another node and returns the encoded answer.
// It is done with the request when it returns.
type Transport interface {
	RoundTrip(ctx context.Context, to fpn.NodeID, method string, request Frame, read func(io.Reader) error) error
}

// Router holds a node's handlers, and its way to other nodes.
type Router struct {
	self      fpn.NodeID
	handlers  map[string]handler
	transport atomic.Pointer[Transport]
}

type handler interface {
	serve(ctx context.Context, r io.Reader, respond func(Frame) error) error
}

// NewRouter returns a Router that can reach only itself.
func NewRouter(self fpn.NodeID) *Router { return &Router{self: self, handlers: map[string]handler{}} }

// Self returns the node that the Router belongs to.
func (r *Router) Self() fpn.NodeID { return r.self }

// Connect lets the Router reach other nodes.
func (r *Router) Connect(t Transport) { r.transport.Store(&t) }

// Serve answers an encoded call from another node.
func (r *Router) Serve(ctx context.Context, method string, request io.Reader, respond func(Frame) error) error {
	h, ok := r.handlers[method]
	if !ok {
		return errcode.Format.Errorf("unknown method %q: the nodes run different releases", method)
	}
	return h.serve(ctx, request, respond)
}

type handlerFunc[Request, Response any] func(context.Context, *Request) (*Response, error)

func (h handlerFunc[Request, Response]) serve(ctx context.Context, r io.Reader, respond func(Frame) error) error {
	request, err := Decode[Request](r)
	if err != nil {
		return errcode.Invalid.Errorf("unreadable request: %w", err)
	}
	defer release(request)
	if err := check(request); err != nil {
		return errcode.Invalid.Errorf("malformed request: %v", err)
	}
	response, err := h(readTag(ctx, r), request)
	if err != nil {
		return err
	}
	defer release(response)
	return respond(Encode(response))
}

// Handle registers m's handler, before the Router is in use. The handler must
// be done with the request's Bulk when it returns.
func (m Method[Request, Response]) Handle(r *Router, h func(context.Context, *Request) (*Response, error)) {
	r.handlers[string(m)] = handlerFunc[Request, Response](h)
}

// Call runs m on a node. The caller releases the response's Bulk, if it has one.
func (m Method[Request, Response]) Call(ctx context.Context, r *Router, to fpn.NodeID, request *Request) (*Response, error) {
	if to == r.self {
		return r.handlers[string(m)].(handlerFunc[Request, Response])(ctx, request)
	}
	t := r.transport.Load()
	if t == nil {
		return nil, errcode.Unavailable.Errorf("node %08x cannot be reached", uint32(to))
	}
	var response *Response
	err := (*t).RoundTrip(ctx, to, string(m), appendTag(ctx, Encode(request)), func(r io.Reader) (err error) {
		response, err = Decode[Response](r)
		return err
	})
	if err != nil {
		return nil, err
	}
	if err := checkAnswer(request, response); err != nil {
		release(response)
		return nil, errcode.Unavailable.Errorf("node %08x's answer to %s is malformed: %v", uint32(to), m, err)
	}
	return response, nil
}

// Empty is a request or response that says nothing.
type Empty struct{}
