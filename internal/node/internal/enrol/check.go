package enrol

import (
	"crypto/x509"
	"errors"
	"net"
	"slices"
	"strings"
	"unicode"

	"github.com/planaria-backup/planaria/internal/pki"
)

func (a *application) Check() error {
	if _, _, err := net.SplitHostPort(a.Address); err != nil {
		return errors.New("the joining node's address is not HOST:PORT")
	}
	if slices.ContainsFunc(a.Hosts, func(host string) bool {
		return strings.ContainsFunc(host, func(r rune) bool { return r > unicode.MaxASCII })
	}) {
		return errors.New("a certificate's host names must be ASCII")
	}
	return nil
}

// CheckAnswer keeps a node from storing credentials that no peer would accept: it would take itself for a member, and never ask again.
func (a *application) CheckAnswer(admitted *admission) error {
	chain, err := x509.ParseCertificates(slices.Concat(admitted.Certificate, admitted.CA))
	if err != nil {
		return err
	}
	if node, err := pki.Identify(chain, pki.Fingerprint(admitted.CA)); err != nil || node != (pki.Node{ID: a.Node, Key: pki.Fingerprint(a.PublicKey)}) {
		return errors.New("its certificate is not for this node's key")
	}
	if len(admitted.Peers) == 0 {
		return errors.New("it names no other node")
	}
	return nil
}

// Check is called by package rpc.
func (d *Description) Check() error { return d.Store.Check() }
