package cluster

import (
	"bufio"
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"io"
	"net/http"
	"net/http/httptest"
	"runtime"
	"testing"

	"github.com/planaria-backup/planaria/internal/errcode"
	"github.com/planaria-backup/planaria/internal/kv"
	"github.com/planaria-backup/planaria/internal/rpc"
)

const smallBody = 16 << 10

// call has a handler that echoes the command answer a request's body.
func call(body []byte) ([]byte, error) {
	router := rpc.NewRouter(1)
	appendMethod.Handle(router, func(_ context.Context, r *appendRequest) (*appendResponse, error) {
		return &appendResponse{Result: r.Command}, nil
	})
	w := httptest.NewRecorder()
	err := serveCall(w, httptest.NewRequest(http.MethodPost, "/"+string(appendMethod), bytes.NewReader(body)), router, smallBody)
	return w.Body.Bytes(), err
}

func FuzzCall(f *testing.F) {
	f.Add(bytes.Join(rpc.Encode(&appendRequest{Command: []byte("command"), Relay: true}), nil))
	f.Add(make([]byte, smallBody+1))
	f.Fuzz(func(t *testing.T, body []byte) {
		answer, err := call(body)
		if err == nil {
			_, err = rpc.Decode[appendResponse](bytes.NewReader(answer))
		}
		if err != nil && !errors.Is(err, errcode.Invalid) {
			t.Fatalf("neither an answer nor a refusal: %v", err)
		}
	})
}

func TestShortCallGetsNoMemoryForWhatItClaims(t *testing.T) {
	le := binary.LittleEndian
	for _, body := range [][]byte{
		le.AppendUint32(le.AppendUint32([]byte{rpc.Version}, 16<<20), 0),
		append(le.AppendUint32(le.AppendUint32(le.AppendUint32([]byte{rpc.Version}, 1), 1), rpc.MaxBulk), 0xa0),
	} {
		var before, after runtime.MemStats
		runtime.ReadMemStats(&before)
		_, err := call(body)
		if runtime.ReadMemStats(&after); !errors.Is(err, errcode.Invalid) || after.TotalAlloc-before.TotalAlloc > 8<<20 {
			t.Errorf("a call of %d bytes took %d of memory, and gave %v", len(body), after.TotalAlloc-before.TotalAlloc, err)
		}
	}
}

// recording is an http.RoundTripper that answers with the same bytes every time.
type recording []byte

func (r recording) RoundTrip(request *http.Request) (*http.Response, error) {
	return http.ReadResponse(bufio.NewReader(bytes.NewReader(r)), request)
}

func FuzzAnswer(f *testing.F) {
	f.Add(append([]byte("HTTP/1.1 200 OK\r\n\r\n"), bytes.Join(rpc.Encode(&appendResponse{Result: []byte{1}}), nil)...))
	f.Add(append([]byte("HTTP/1.1 422 No\r\n\r\n"), kv.Marshal(errcode.ToWire(ErrExpelled))...))
	f.Add([]byte("HTTP/1.1 422 No\r\n\r\n\xa0"))
	f.Fuzz(func(t *testing.T, answer []byte) {
		var response *appendResponse
		refusal, err := exchange(t.Context(), recording(answer), "method", "", nil, func(r io.Reader) (err error) {
			response, err = rpc.Decode[appendResponse](r)
			return err
		})
		if refusal == nil && err == nil && response == nil {
			t.Fatal("success without an answer")
		}
	})
}
