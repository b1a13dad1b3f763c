package enrol

import (
	"context"
	"time"

	"golang.org/x/time/rate"

	"github.com/planaria-backup/planaria/fpn"
	"github.com/planaria-backup/planaria/internal/cluster"
	"github.com/planaria-backup/planaria/internal/errcode"
	"github.com/planaria-backup/planaria/internal/ledger"
	"github.com/planaria-backup/planaria/internal/node/internal/home"
	"github.com/planaria-backup/planaria/internal/pki"
	"github.com/planaria-backup/planaria/internal/release"
	"github.com/planaria-backup/planaria/internal/rpc"
	"github.com/planaria-backup/planaria/internal/token"
	"github.com/planaria-backup/planaria/internal/upload"
)

// patience is how long a joining node tries to reach the cluster.
const patience = 20 * time.Second

// A node first asks what the cluster is, so that a wrong passphrase or a bad disk does not use up its invitation.
const (
	describe rpc.Method[application, Description] = "join.describe"
	admit    rpc.Method[application, admission]   = "join.admit"
)

type application struct {
	Secret    token.Secret
	Node      fpn.NodeID
	PublicKey []byte
	Address   string
	Hosts     []string
	Witness   bool
	Release   release.Release
}

// Description is what a node must know of a cluster to prepare its directory.
type Description struct {
	Store   home.Store
	Lineage home.Lineage
}

type admission struct {
	Certificate, CA []byte
	Peers           map[fpn.NodeID]string
}

// Answer returns the router for nodes that want to join.
func (r *Registrar) Answer() *rpc.Router {
	guests := rpc.NewRouter(r.Identity.Node)
	// Anyone can ask, and each asking may cost an entry in the log.
	limiter := rate.NewLimiter(20, 100)
	check := func(ctx context.Context, a *application) error {
		if !limiter.Allow() {
			return errcode.Unavailable.Errorf("too many nodes are trying to join")
		}
		if err := r.Ledger.Barrier(ctx); err != nil {
			return err
		}
		err := r.Ledger.Read(func(v *ledger.View) error {
			return ledger.CheckInvitation(v, a.Secret.Hash(), pki.Fingerprint(a.PublicKey), r.Ledger.Now())
		})
		if err != nil {
			return err
		}
		return r.checkRelease(a)
	}
	describe.Handle(guests, func(ctx context.Context, a *application) (*Description, error) {
		if err := check(ctx, a); err != nil {
			return nil, err
		}
		return &Description{r.Identity.Store, r.Identity.Lineage}, nil
	})
	admit.Handle(guests, func(ctx context.Context, a *application) (*admission, error) {
		if err := check(ctx, a); err != nil {
			return nil, err
		}
		return r.admit(ctx, a)
	})
	return guests
}

// checkRelease refuses a node that could talk to this one but not to some other member, as in the middle of an upgrade.
func (r *Registrar) checkRelease(a *application) error {
	if _, err := release.Parse(a.Release.String()); err != nil {
		return err
	}
	for _, m := range r.Ledger.Map().SortedMembers() {
		if m.ID == a.Node || m.Leaving || m.Release == (release.Release{}) {
			continue
		}
		if err := release.Check(release.Party{Name: "this node", Release: a.Release}, release.Party{Name: "the node at " + m.Address, Release: m.Release}); err != nil {
			return err
		}
	}
	return nil
}

func (r *Registrar) admit(ctx context.Context, a *application) (*admission, error) {
	authority, err := r.Authority(ctx)
	if err != nil {
		return nil, err
	}
	certificate, err := authority.IssueNode(a.Node, a.PublicKey, a.Hosts)
	if err != nil {
		return nil, err
	}
	member := ledger.Member{ID: a.Node, Key: pki.Fingerprint(a.PublicKey), Address: a.Address, Witness: a.Witness, Release: a.Release}
	if _, err := ledger.Admit.Propose(ctx, r.Ledger, ledger.Admission{Invitation: a.Secret.Hash(), Member: member}); err != nil {
		return nil, err
	}
	return &admission{certificate, authority.Certificate, Peers(r.Ledger.Map(), a.Node)}, nil
}

// Applicant is the side of the node that joins.
type Applicant struct {
	Home       home.Home
	Network    cluster.Network
	Invitation token.Token
	Address    string
	Hosts      []string
	Witness    bool

	credentials home.Credentials
	guest       *rpc.Router
}

// Describe asks what the cluster is, and returns the ID that this node will have. It changes nothing.
func (a *Applicant) Describe(ctx context.Context) (*Description, fpn.NodeID, error) {
	// An attempt that was cut short has tied the invitation to its key.
	old, err := a.Home.ReadCredentials()
	if a.credentials = old; err != nil || old.Expelled || len(old.CA) > 0 && pki.Fingerprint(old.CA) != a.Invitation.Fingerprint {
		if a.credentials, err = NewCredentials(home.NewID[fpn.NodeID]()); err != nil {
			return nil, 0, err
		}
	}
	d, err := call(ctx, a, describe)
	return d, a.credentials.Node, err
}

// Join uses up the invitation, and writes the node's credentials.
func (a *Applicant) Join(ctx context.Context) error {
	if err := a.Home.WriteCredentials(a.credentials); err != nil {
		return err
	}
	admitted, err := call(ctx, a, admit)
	if err != nil {
		return err
	}
	if pki.Fingerprint(admitted.CA) != a.Invitation.Fingerprint {
		return pki.ErrForeign
	}
	a.credentials.Certificate, a.credentials.CA, a.credentials.Peers = admitted.Certificate, admitted.CA, admitted.Peers
	return a.Home.WriteCredentials(a.credentials)
}

func call[Response any](ctx context.Context, a *Applicant, method rpc.Method[application, Response]) (*Response, error) {
	request := &application{
		Secret: a.Invitation.Secret, Node: a.credentials.Node, PublicKey: a.credentials.PublicKey,
		Address: a.Address, Hosts: a.Hosts, Witness: a.Witness, Release: release.This,
	}
	if a.guest == nil {
		a.guest = cluster.AsGuest(a.Network, a.Invitation)
	}
	return upload.Retry(ctx, patience, func() (*Response, error) {
		return method.Call(ctx, a.guest, cluster.AnyNode, request)
	})
}

// NewCredentials returns credentials that have a key and no certificate yet.
func NewCredentials(node fpn.NodeID) (home.Credentials, error) {
	private, public, err := pki.NewKey()
	return home.Credentials{Node: node, Key: private, PublicKey: public}, err
}
