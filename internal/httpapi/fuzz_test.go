package httpapi

import (
	"archive/tar"
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"net/http"
	"net/http/httptest"
	"net/url"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/planaria-backup/planaria/internal/api"
	"github.com/planaria-backup/planaria/internal/auth"
	"github.com/planaria-backup/planaria/internal/block"
	"github.com/planaria-backup/planaria/internal/catalog"
	"github.com/planaria-backup/planaria/internal/errcode"
	"github.com/planaria-backup/planaria/internal/faultfs"
	"github.com/planaria-backup/planaria/internal/httpapi/wire"
	"github.com/planaria-backup/planaria/internal/ledger"
	"github.com/planaria-backup/planaria/internal/node"
	"github.com/planaria-backup/planaria/internal/rpc/garble"
	"github.com/planaria-backup/planaria/internal/token"
	"github.com/planaria-backup/planaria/internal/upload"
)

// sample is what a route is sent. Params fill the pattern's wildcards, and the rest of them the query.
type sample struct {
	Params map[string]any
	Range  string
	Body   json.RawMessage
}

const (
	sampleTicket   = `{"lease": "$WRITER", "epoch": $EPOCH, "redundancy": 1}`
	sampleCommit   = `"ticket": ` + sampleTicket + `, "tree": $TREE, "size": $SIZE, "members": 1, "new_bytes": 1, "stored_bytes": 1, "lock_seconds": 1`
	sampleOriginal = `{"version": 3, "time": "1999-01-01T00:00:00Z", "size": $SIZE, "complete": true, "locked_until": "1999-01-02T00:00:00Z"}`
	samplePolicy   = `"pattern": "other*", "keep_last": 2, "keep_hourly": 1, "keep_yearly": 1, "keep_within_ns": 3600000000000, "time_zone": "UTC"`
	sampleSchedule = `{"name": "c", "token": "$TOKEN", "server": "localhost:1", "every_ns": 3600000000000, "patterns": ["a/*"], "strip_prefix": "a/",
		"add_prefix": "b/", "redundancy": 1, "limit_bytes_per_second": 1000000}`
	sampleWeights = `{"preset": "fast", "weights": {"restore": 1, "backup": 2, "rebuild": 3, "gc": 4, "scrub": 5}}`
	sampleShare   = `{"name": "s", "allow": ["127.0.0.0/8"], "read_only": false, "root_squash": true}`
	sampleLibrary = `{"name": "l", "drives": 1, "slots": 4, "mail_slots": 1, "tapes": 1, "tape_size": 1048576, "allow": ["127.0.0.0/8"],
		"chap": {"user": "u", "secret": "twelve bytes"}}`
)

// samples has one for each route that takes anything. The words after a dollar sign are filled in by fixture.request.
var samples = map[string]string{
	"GET /v1/backups":              `"params": {"prefix": "o", "trash": false, "after": "other@1", "limit": 2}`,
	"PUT /v1/backups/{name...}":    `"params": {"name": "other", "redundancy": 1, "raw": true, "lock": "1s"}, "body": "data"`,
	"GET /v1/backups/{name...}":    `"params": {"name": "held@1"}, "range": "bytes=1-600"`,
	"GET /v1/members/{name...}":    `"params": {"name": "held", "path": "dir", "children": true, "cursor": "", "limit": 1}`,
	"POST /v1/session":             `"body": {"token": "$TOKEN"}`,
	"GET /v1/history":              `"params": {"step": "hour"}`,
	"POST /v1/jobs":                `"body": {"kind": "scrub"}`,
	"GET /v1/names":                `"params": {"search": "e", "trash": false, "after": "a", "limit": 1}`,
	"GET /v1/versions/{name...}":   `"params": {"name": "other", "trash": false, "before": 9, "limit": 1}`,
	"GET /v1/files/{name...}":      `"params": {"name": "held", "path": "dir/file"}, "range": "bytes=-2"`,
	"GET /v1/audit/recent":         `"params": {"before": 9, "limit": 2}`,
	"POST /v1/reads":               `"body": {"name": "held", "version": 1}`,
	"GET /v1/reads/{lease}":        `"params": {"lease": $READER}, "range": "bytes=5-"`,
	"POST /v1/reads/{lease}/ship":  `"params": {"lease": $READER}`,
	"POST /v1/reads/{lease}/renew": `"params": {"lease": $READER}`,

	"POST /v1/reads/{lease}/members": `"params": {"lease": $READER}, "body": {"path": "dir", "children": true, "cursor": "", "limit": 1}`,
	"POST /v1/reads/{lease}/release": `"params": {"lease": $READER}`,

	"POST /v1/agent/begin":   `"body": {"name": "other", "redundancy": 1}`,
	"POST /v1/agent/hold":    `"body": {"lease": "$WRITER", "epoch": 0, "redundancy": 1}`,
	"POST /v1/agent/move":    `"body": {"ticket": ` + sampleTicket + `, "pin": $TREE}`,
	"POST /v1/agent/commit":  `"body": {` + sampleCommit + `, "cause": "cut short"}`,
	"POST /v1/agent/compare": `"body": {"name": "other", "originals": [` + sampleOriginal + `], "follow": true}`,
	"POST /v1/agent/copy":    `"body": {` + sampleCommit + `, "original": ` + sampleOriginal + `, "digest": $TREE}`,
	"POST /v1/agent/release": `"body": ` + sampleTicket,

	"POST /v1/freeable":            `"body": {"versions": [{"name": "held", "version": 1}]}`,
	"DELETE /v1/backups/{name...}": `"params": {"name": "other@1", "now": false, "trash_for": "1h"}`,
	"POST /v1/undelete":            `"body": {"name": "trashed", "version": 1}`,
	"POST /v1/protect":             `"body": {"name": "other", "version": 1, "for_ns": 1000000000}`,
	"POST /v1/policies":            `"params": {"limit": 1}, "body": {` + samplePolicy + `, "remove": false, "dry_run": false}`,
	"POST /v1/gc":                  `"params": {"full": false, "empty_trash": false, "trust_clock": false, "force": false}`,
	"POST /v1/copies":              `"body": ` + sampleSchedule,
	"DELETE /v1/copies/{id}":       `"params": {"id": "c"}`,
	"POST /v1/scheduler":           `"body": ` + sampleWeights,
	"POST /v1/apply": `"body": {"shares": [` + sampleShare + `], "libraries": [` + sampleLibrary + `], "retention": [{` + samplePolicy + `}],
		"replication": [` + sampleSchedule + `], "scheduler": ` + sampleWeights + `, "dry_run": false, "expire": true}`,

	"POST /v1/shares":                `"body": ` + sampleShare,
	"POST /v1/shares/edit":           `"body": ` + sampleShare,
	"POST /v1/shares/snapshot":       `"body": {"name": "s", "as": "snapshot", "lock_ns": 1000000000}`,
	"DELETE /v1/shares/{id}":         `"params": {"id": "s", "force": true}`,
	"POST /v1/libraries":             `"body": ` + sampleLibrary,
	"POST /v1/libraries/edit":        `"body": ` + sampleLibrary,
	"GET /v1/libraries/{library}":    `"params": {"library": "l"}`,
	"DELETE /v1/libraries/{library}": `"params": {"library": "l", "force": true}`,
	"POST /v1/tapes":                 `"body": {"library": "l", "action": "add", "barcodes": ["TAPE01"], "size": 1048576, "worm": false}`,

	"GET /v1/libraries/{library}/tapes/{barcode}/files/{file}": `"params": {"library": "l", "barcode": "TAPE01", "file": 0}`,

	"POST /v1/verify":        `"params": {"repair": true}`,
	"POST /v1/tokens":        `"body": {"role": "backup", "prefix": "a/", "name": "n", "expires_seconds": 60}`,
	"DELETE /v1/tokens/{id}": `"params": {"id": "n"}`,
	"GET /v1/audit":          `"params": {"after": 1, "limit": 2}`,
	"POST /v1/invitations":   `"body": {"expires_seconds": 60}`,
	"POST /v1/nodes/change":  `"body": {"node": "$NODE", "action": "maintenance", "force": false, "dry_run": true}`,
	"POST /v1/disks":         `"body": {"node": "$NODE", "path": "/second", "capacity": 100000000}`,
	"POST /v1/disks/retire":  `"body": {"disk": "/store/disk", "force": false, "dry_run": true}`,
}

// alone is a node that is opened in-process, and so needs no leader.
type alone struct{ *node.Node }

func (alone) InTouch() bool { return true }

// fixture is a store in memory with some of everything, and its routes as its owner sees them.
type fixture struct {
	node    *node.Node
	server  *Server
	handler http.Handler
	held    []byte
	tree    block.Address
	uses    int
}

func newFixture(t testing.TB) *fixture {
	ctx, config := context.Background(), node.Config{Dir: "/store", FS: faultfs.New()}
	must(t, node.Init(ctx, config, node.Layout{Cardinality: 2}))
	n, err := node.Open(ctx, config)
	must(t, err)
	f := &fixture{node: n, server: New(alone{n}, nil)}
	f.handler = f.server.handler(newDoor(1, new(sync.WaitGroup)), new(auth.Owner(auth.Socket)))
	var archive bytes.Buffer
	w := tar.NewWriter(&archive)
	must(t, w.WriteHeader(&tar.Header{Name: "dir/file", Size: 4}))
	_, err = w.Write([]byte("data"))
	must(t, errors.Join(err, w.Close()))
	f.held = archive.Bytes()
	for _, name := range []string{"held", "other", "trashed"} {
		_, err = n.Backup(ctx, name, bytes.NewReader(f.held), api.BackupOptions{})
		must(t, err)
	}
	must(t, n.Ledger().Read(func(v *ledger.View) error {
		version, err := catalog.Resolve(v, api.Ref{Name: "held", Version: 1})
		f.tree = version.Tree
		return err
	}))
	_, holding := n.Protect(ctx, api.Protection{Ref: api.Ref{Name: "held", Version: 1}, For: time.Hour})
	_, trashing := n.Delete(ctx, api.Deletion{Ref: api.Ref{Name: "trashed"}})
	must(t, errors.Join(holding, trashing))
	for _, pattern := range []string{"POST /v1/apply", "POST /v1/tapes"} {
		if w := f.send(t, pattern, nil); w.Code/100 != 2 {
			t.Fatalf("%s: %s", pattern, w.Body)
		}
	}
	return f
}

func (f *fixture) close() {
	f.server.Close()
	_ = f.node.Close()
}

// request returns nil if the script has left no sample.
func (f *fixture) request(ctx context.Context, pattern string, script []byte, writer upload.Ticket, reader uint64) *http.Request {
	tree, _ := json.Marshal(wire.Address(f.tree))
	text := strings.NewReplacer(
		"$WRITER", fmt.Sprint(writer.Lease), "$EPOCH", fmt.Sprint(writer.Epoch), "$READER", fmt.Sprint(reader), "$TREE", string(tree),
		"$SIZE", fmt.Sprint(len(f.held)), "$NODE", fmt.Sprintf("%08x", uint32(f.node.ID())), "$TOKEN", token.Token{}.Text(token.Access),
	).Replace("{" + samples[pattern] + "}")
	var s sample
	d := json.NewDecoder(bytes.NewReader(garble.JSON([]byte(text), script)))
	if d.UseNumber(); d.Decode(&s) != nil {
		return nil
	}
	b := block.Block{Data: []byte("data")}
	packed := block.Packed{Offer: block.Offer{Address: f.node.Volumes().Keys.Address(b)}, Plain: len(b.Data), Bytes: block.Pack(nil, b)}
	switch pattern {
	case "POST /v1/agent/duplicates":
		s.Body = garble.Bytes(wire.EncodeOffers(writer, []block.Offer{packed.Offer, {Address: f.tree}}), script)
	case "POST /v1/agent/blocks":
		s.Body = garble.Bytes(slices.Concat(wire.EncodeBlocks(writer, []block.Packed{packed})...), script)
	}
	method, path, _ := strings.Cut(strings.Replace(pattern, "...}", "}", 1), " ")
	query := url.Values{}
	for _, name := range slices.Sorted(maps.Keys(s.Params)) {
		if value := fmt.Sprint(s.Params[name]); strings.Contains(path, "{"+name+"}") {
			path = strings.Replace(path, "{"+name+"}", url.PathEscape(value), 1)
		} else {
			query.Set(name, value)
		}
	}
	r := httptest.NewRequestWithContext(ctx, method, path+"?"+query.Encode(), bytes.NewReader(s.Body))
	r.Header.Set("Range", s.Range)
	return r
}

func (f *fixture) send(t testing.TB, pattern string, script []byte) *httptest.ResponseRecorder {
	ctx := context.Background()
	if len(script) > 0 {
		// A garbled request may wait for an epoch that never comes.
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, 200*time.Millisecond)
		defer cancel()
	}
	var (
		grant   upload.Grant
		reading api.Reading
		err     error
	)
	defer f.releaseLeases(t)
	if strings.Contains(pattern, "/agent/") {
		grant, err = f.node.Agent(func(string) bool { return true }).Begin(context.Background(), "other", new(1))
	} else if strings.Contains(pattern, "{lease}") {
		reading, err = f.node.Lend(context.Background(), api.Ref{Name: "held", Version: 1})
	}
	must(t, err)
	w := httptest.NewRecorder()
	defer func() {
		if p := recover(); p != nil && p != http.ErrAbortHandler { //nolint:errorlint // net/http compares it so too
			panic(p)
		}
	}()
	if r := f.request(ctx, pattern, script, grant.Ticket, reading.Lease); r != nil {
		f.handler.ServeHTTP(w, r)
	}
	return w
}

// releaseLeases keeps a later run of gc from waiting for them.
func (f *fixture) releaseLeases(t testing.TB) {
	var ids []catalog.LeaseID
	must(t, f.node.Ledger().Read(func(v *ledger.View) error {
		for _, lease := range catalog.Leases(v) {
			ids = append(ids, lease.ID)
		}
		return nil
	}))
	if len(ids) > 0 {
		_, err := catalog.Release.Propose(context.Background(), f.node.Ledger(), ids)
		must(t, err)
	}
}

func TestSamplesAreWellFormed(t *testing.T) {
	f := newFixture(t)
	defer f.close()
	for _, rt := range routes {
		// The first needs the digest of a source, and the second a puller.
		if rt.pattern == "POST /v1/agent/copy" || rt.pattern == "POST /v1/reads/{lease}/ship" {
			continue
		}
		if w := f.send(t, rt.pattern, nil); w.Code == http.StatusBadRequest || w.Code >= http.StatusInternalServerError {
			t.Errorf("%s: %d %s", rt.pattern, w.Code, w.Body)
		}
	}
}

// No request is the server's own fault, takes much memory, or harms a version that is locked.
func FuzzRoutes(f *testing.F) {
	for i := range routes {
		for _, script := range garble.Seeds()[:3] {
			f.Add(uint8(i), script)
		}
	}
	const usesPerFixture = 100
	s := newFixture(f)
	f.Cleanup(func() { s.close() })
	f.Fuzz(func(t *testing.T, which uint8, script []byte) {
		if s.uses++; s.uses > usesPerFixture {
			s.close()
			s = newFixture(t)
		}
		pattern := routes[int(which)%len(routes)].pattern
		var w *httptest.ResponseRecorder
		if used := garble.Allocated(func() { w = s.send(t, pattern, script) }); used > 256<<20 {
			t.Errorf("%s took %d bytes of memory", pattern, used)
		}
		var failure wire.Failure
		if w.Code >= http.StatusBadRequest && (json.Unmarshal(w.Body.Bytes(), &failure) != nil || failure.Code == "" || failure.Code == errcode.Internal) {
			t.Errorf("%s: %d %s", pattern, w.Code, w.Body)
		}
		stream, err := s.node.Open(t.Context(), api.Ref{Name: "held", Version: 1})
		must(t, err)
		defer stream.Close()
		var got bytes.Buffer
		if err := stream.WriteRange(t.Context(), &got, 0, stream.Info().Size); err != nil || !bytes.Equal(got.Bytes(), s.held) {
			t.Errorf("after %s, a locked version does not restore: %v", pattern, err)
		}
	})
}
