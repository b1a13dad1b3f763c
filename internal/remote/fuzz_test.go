package remote

import (
	"bufio"
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"maps"
	"net"
	"net/http"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/planaria-backup/planaria/internal/api"
	"github.com/planaria-backup/planaria/internal/httpapi/wire"
	"github.com/planaria-backup/planaria/internal/rpc/garble"
	"github.com/planaria-backup/planaria/internal/upload"
)

// canned is a response. Its body is the Lines of JSON, and then Raw.
type canned struct {
	Status int
	Range  string
	Lines  []json.RawMessage
	Raw    string
}

const (
	version = `{"name": "n", "version": 1, "time": "1999-01-01T00:00:00Z", "size": 4, "complete": true}`
	content = "data"
)

// exchanges has a sound answer for some paths, with a use of the client that asks for it.
var exchanges = map[string]struct {
	answer string
	use    func(*testing.T, *Client) error
}{
	"/v1/health":           {`"lines": [{}]`, list},
	"/v1/endpoints":        {`"lines": [{"addresses": ["first:1", "second:1"], "ca": ""}]`, func(t *testing.T, c *Client) error { return errors.Join(c.learn(t.Context()), list(t, c)) }},
	"/v1/backups":          {`"lines": [{"backups": [` + version + `], "more": false}]`, remove},
	"/v1/backups/n":        {`"lines": [{"versions": 1, "bytes": 4}]`, remove},
	"/v1/reads":            {`"lines": [{"lease": "7", "backup": ` + version + `}]`, restore},
	"/v1/reads/7":          {`"range": "bytes 0-3/4", "raw": "` + content + `"`, restore},
	"/v1/reads/7/members":  {`"lines": [{"members": [{"path": "a", "size": 1, "offset": 512}]}]`, restore},
	"/v1/agent/begin":      {`"lines": [{"ticket": {"lease": "8", "epoch": 1, "redundancy": 1}, "address_key": "", "patience_seconds": 3}]`, backUp},
	"/v1/agent/hold":       {`"lines": [{"epoch": 2}]`, backUp},
	"/v1/agent/move":       {`"lines": [{}]`, backUp},
	"/v1/agent/duplicates": {`"raw": "$NO"`, backUp},
	"/v1/agent/blocks":     {`"lines": [{"new_bytes": 4, "stored_bytes": 99}]`, backUp},
	"/v1/agent/commit":     {`"lines": [` + version + `]`, backUp},

	"/v1/agent/compare": {`"lines": [{"standings": [{"time": "1999-01-01T00:00:00Z", "own": true}]}]`, func(t *testing.T, c *Client) error {
		return only(c.Receiver().Compare(t.Context(), "n", []api.Original{{}}, false))
	}},
	"/v1/status": {`"lines": [{"notes": ["a"], "nodes": [{"id": "1"}]}]`, func(t *testing.T, c *Client) error { return only(c.Status(t.Context())) }},
	"/v1/verify": {`"lines": [{"progress": {"done_bytes": 1, "total_bytes": 2}}, {"report": {"clean": true}}]`, func(t *testing.T, c *Client) error {
		return only(c.Verify(t.Context(), api.VerifyOptions{Progress: func(_, _ int64) {}}))
	}},
	"/v1/gc": {`"lines": [{"progress": {"done": 1}}, {"report": {"notes": []}, "failure": {"code": "unavailable"}}]`, func(t *testing.T, c *Client) error {
		return only(c.Collect(t.Context(), api.CollectOptions{Progress: func(api.CollectProgress) {}}))
	}},
	"/v1/freeable": {`"lines": [{"freeable_bytes": [4]}]`, func(t *testing.T, c *Client) error {
		bytes, err := c.Freeable(t.Context(), []api.Ref{{Name: "n"}})
		if err == nil && len(bytes) != 1 {
			t.Errorf("one version has the estimates %v", bytes)
		}
		return err
	}},
	"/v1/nodes/change": {`"status": 409, "lines": [{"code": "refused", "error": "no", "effect": {"objection": "no"}}]`, func(t *testing.T, c *Client) error {
		if effect, err := c.ChangeNode(t.Context(), api.NodeChange{}); effect.Objection == "" {
			return err
		}
		return nil
	}},
	"/v1/libraries/l/tapes/TAPE01/files/0": {`"raw": "` + content + `"`, func(t *testing.T, c *Client) error {
		var got bytes.Buffer
		announced := int64(0)
		err := c.ReadTape(t.Context(), api.TapeFile{Library: "l", Barcode: "TAPE01"}, func(size int64) io.Writer { announced = size; return &got })
		if err == nil && int64(got.Len()) != announced {
			t.Errorf("a file of %d bytes ends well after %d", announced, got.Len())
		}
		return err
	}},
}

func only[T any](_ T, err error) error { return err }

func list(t *testing.T, c *Client) error { return only(c.List(t.Context(), api.ListQuery{})) }

func remove(t *testing.T, c *Client) error {
	return only(c.Delete(t.Context(), api.Deletion{Ref: api.Ref{Name: "n"}, Now: true}))
}

func restore(t *testing.T, c *Client) error {
	s, err := c.Open(t.Context(), api.Ref{Name: "n"})
	if err != nil {
		return err
	}
	defer s.Close()
	var got bytes.Buffer
	if err = s.WriteRange(t.Context(), &got, 0, s.Info().Size); err == nil && int64(got.Len()) != s.Info().Size {
		t.Errorf("a stream of %d bytes ends well after %d", s.Info().Size, got.Len())
	}
	return errors.Join(err, only(s.Members(t.Context(), api.MemberQuery{})))
}

// pause is an input that outlasts a hold.
type pause struct{}

const holdTime = 500 * time.Millisecond

func (pause) Read([]byte) (int, error) {
	time.Sleep(3 * holdTime / 2)
	return 0, io.EOF
}

func backUp(t *testing.T, c *Client) error {
	return only(c.Backup(t.Context(), "n", io.MultiReader(strings.NewReader(content), pause{}), api.BackupOptions{Raw: true}))
}

// impostor answers from exchanges, and garbles every answer for one path.
type impostor struct {
	path   string
	script []byte
	asked  atomic.Int64
}

// maxAsked is more requests than the longest patience has time for.
const maxAsked = 2000

func (m *impostor) answer(r *http.Request) []byte {
	body, _ := io.ReadAll(r.Body)
	_, offers, _ := wire.DecodeOffers(body)
	text := []byte("{" + strings.Replace(exchanges[r.URL.Path].answer, "$NO", strings.Repeat(`\u0000`, len(offers)), 1) + "}")
	if r.URL.Path == "/v1/agent/hold" {
		time.Sleep(holdTime)
	}
	if r.URL.Path == m.path {
		if m.asked.Add(1) > maxAsked {
			return []byte("HTTP/1.1 500 Enough\r\nContent-Length: 0\r\n\r\n")
		}
		text = garble.JSON(text, m.script)
	}
	c := canned{Status: http.StatusOK}
	_ = json.Unmarshal(text, &c) // it keeps the fields that still fit
	body = nil
	for _, line := range c.Lines {
		body = fmt.Appendf(body, "%s\n", line)
	}
	body = append(body, c.Raw...)
	return fmt.Appendf(nil, "HTTP/1.1 %d Status\r\nContent-Range: %s\r\nContent-Length: %d\r\n\r\n%s", c.Status, c.Range, len(body), body)
}

func (m *impostor) dial(context.Context, string) (net.Conn, error) {
	near, far := net.Pipe()
	go func() {
		defer far.Close()
		for in := bufio.NewReader(far); ; {
			r, err := http.ReadRequest(in)
			if err != nil {
				return
			}
			if _, err := far.Write(m.answer(r)); err != nil {
				return
			}
		}
	}()
	return near, nil
}

// converse runs the use of a path in virtual time.
func converse(t *testing.T, path string, script []byte) (err error) {
	synctest.Test(t, func(t *testing.T) {
		m := &impostor{path: path, script: script}
		c := &Client{nodes: newNodes([]string{"first:1"}, "", m.dial), roams: true, pool: upload.NewPool()}
		if used := garble.Allocated(func() { err = exchanges[path].use(t, c) }); used > 256<<20 {
			t.Errorf("%s took %d bytes of memory", path, used)
		}
		if asked := m.asked.Load(); asked == 0 || asked > maxAsked {
			t.Errorf("%s is asked %d times", path, asked)
		}
		_ = c.Close()
		time.Sleep(2 * time.Minute)
	})
	return err
}

func TestAListingThatDoesNotMoveOnIsAnError(t *testing.T) {
	sound := exchanges["/v1/backups"]
	defer func() { exchanges["/v1/backups"] = sound }()
	for _, page := range []string{``, version} {
		stuck := sound
		stuck.answer = `"lines": [{"backups": [` + page + `], "more": true}]`
		exchanges["/v1/backups"] = stuck
		if converse(t, "/v1/backups", nil) == nil {
			t.Errorf("the endless page [%s] is no error", page)
		}
	}
}

// Whatever a server answers, a call ends, in bounded memory, and a transfer that ends well is whole.
func FuzzAnswers(f *testing.F) {
	paths := slices.Sorted(maps.Keys(exchanges))
	for i := range paths {
		for _, script := range garble.Seeds() {
			f.Add(uint8(i), script)
		}
	}
	f.Fuzz(func(t *testing.T, which uint8, script []byte) {
		path := paths[int(which)%len(paths)]
		if err := converse(t, path, script); err != nil && len(script) == 0 {
			t.Errorf("%s, with nothing garbled: %v", path, err)
		}
	})
}
