package enrol

import (
	"crypto/x509"
	"errors"
	"log/slog"
	"slices"
	"testing"
	"time"

	"github.com/planaria-backup/planaria/fpn"
	"github.com/planaria-backup/planaria/internal/block"
	"github.com/planaria-backup/planaria/internal/cluster"
	"github.com/planaria-backup/planaria/internal/errcode"
	"github.com/planaria-backup/planaria/internal/faultfs"
	"github.com/planaria-backup/planaria/internal/kv"
	"github.com/planaria-backup/planaria/internal/ledger"
	"github.com/planaria-backup/planaria/internal/node/internal/home"
	"github.com/planaria-backup/planaria/internal/pki"
	"github.com/planaria-backup/planaria/internal/rpc"
	"github.com/planaria-backup/planaria/internal/rpc/garble"
	"github.com/planaria-backup/planaria/internal/token"
)

func must(t testing.TB, errs ...error) {
	t.Helper()
	if err := errors.Join(errs...); err != nil {
		t.Fatal(err)
	}
}

var keepFounder = ledger.Define("test-keep-founder", func(tx *ledger.Tx, _ ledger.Done) (ledger.Done, error) {
	m := tx.EditMap()
	m.Members = map[fpn.NodeID]ledger.Member{1: m.Members[1]}
	return ledger.Done{}, nil
})

func newRegistrar(t testing.TB) *Registrar {
	db, err := kv.Open("/state", kv.Options{FS: faultfs.New(), Log: slog.New(slog.DiscardHandler), CacheBytes: 1 << 20, MemTableBytes: 1 << 20})
	must(t, err)
	t.Cleanup(func() { _ = db.Close() })
	machine, err := ledger.NewMachine(db)
	must(t, err)
	keys, err := block.NewKeys(nil)
	l := &ledger.Ledger{Machine: machine, Log: ledger.Solo(machine), Now: time.Now}
	_, founding := ledger.Found.Propose(t.Context(), l, ledger.Founding{Cardinality: 4, Founder: ledger.Member{ID: 1, Address: "first:1"}})
	must(t, err, founding)
	return &Registrar{Ledger: l, Keys: keys, Identity: home.Identity{Node: 1, Store: home.Store{ID: home.NewName(), Cardinality: 4, Redundancy: 1}}}
}

// A node that joins ends with a clear error, or with a possible store and a certificate of the cluster's for its own key.
func FuzzJoin(f *testing.F) {
	otherCA, noCertificate, foreignHost := []byte{2, 1, 20}, []byte{3, 3, 0}, []byte{4, 0, 8}
	for _, script := range append(garble.Seeds(), otherCA, noCertificate, foreignHost) {
		for kind := range 4 {
			f.Add(kind&1 == 1, kind&2 == 2, script)
		}
	}
	r, now := newRegistrar(f), time.Now()
	r.Ledger.Now = func() time.Time { return now }
	f.Fuzz(func(t *testing.T, admitting, answer bool, script []byte) {
		ctx := t.Context()
		now = now.Add(2 * time.Minute) // only so many invitations can be open
		_, err := keepFounder.Propose(ctx, r.Ledger, ledger.Done{})
		text, inviting := r.Invite(ctx, time.Minute)
		invitation, parsing := token.Parse(token.Invitation, text)
		must(t, err, inviting, parsing)
		a := &Applicant{Home: home.Home{FS: faultfs.New(), Dir: "/store"}, Invitation: invitation, Address: "second:1", Hosts: []string{"second"}, guest: rpc.NewRouter(0)}
		tap := &garble.Tap{Transport: garble.Cable{cluster.AnyNode: r.Answer()}}
		a.guest.Connect(tap)
		tap.Aim(garble.Target{Method: map[bool]string{false: string(describe), true: string(admit)}[admitting], Answer: answer, Script: script})
		d, id, err := a.Describe(ctx)
		if err == nil {
			err = a.Join(ctx)
		}
		if err != nil {
			// The transport gives its own code to an answer that does not decode.
			if len(script) == 0 || !answer && errcode.Of(err) == errcode.Internal {
				t.Error(err)
			}
			return
		}
		if s := d.Store; s.Redundancy < 0 || s.Redundancy >= s.Cardinality || s.Cardinality > fpn.MaxCardinality {
			t.Errorf("the store is taken to be %+v", s)
		}
		c, err := a.Home.ReadCredentials()
		must(t, err)
		chain, err := x509.ParseCertificates(slices.Concat(c.Certificate, c.CA))
		must(t, err)
		if node, err := pki.Identify(chain, invitation.Fingerprint); err != nil || node.ID != id || node.Key != pki.Fingerprint(c.PublicKey) {
			t.Errorf("the certificate is for %+v: %v", node, err)
		}
	})
}
