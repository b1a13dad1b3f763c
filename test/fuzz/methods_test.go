// Package fuzz has the targets that need whole nodes.
package fuzz

import (
	"io/fs"
	"os"
	"path"
	"regexp"
	"strings"
	"testing"
)

// A target lists its methods by name, or in their own package by the constant. If the request is empty, it may decode just the answer.
func TestEveryPeerMethodIsInAFuzzTarget(t *testing.T) {
	declaration := regexp.MustCompile(`(\w+) +rpc\.Method\[(.*)\] += (".+")`)
	type method struct{ dir, constant, types, name string }
	var methods []method
	root, targets := os.DirFS("../.."), map[string]string{}
	err := fs.WalkDir(root, ".", func(file string, entry fs.DirEntry, err error) error {
		if err == nil && entry.IsDir() && file != "." && (entry.Name()[0] == '.' || entry.Name() == "node_modules") {
			return fs.SkipDir
		} else if err != nil || !strings.HasSuffix(file, ".go") {
			return err
		}
		source, err := fs.ReadFile(root, file)
		if !strings.HasSuffix(file, "_test.go") {
			for _, m := range declaration.FindAllStringSubmatch(string(source), -1) {
				methods = append(methods, method{path.Dir(file), m[1], m[2], m[3]})
			}
		} else if strings.Contains(string(source), "\nfunc Fuzz") {
			targets[path.Dir(file)] += string(source)
		}
		return err
	})
	if err != nil || len(methods) == 0 {
		t.Fatalf("found %d methods: %v", len(methods), err)
	}
	for _, m := range methods {
		covered := regexp.MustCompile(`\b` + m.constant + `(\.|\))`).MatchString(targets[m.dir])
		if answer, empty := strings.CutPrefix(m.types, "rpc.Empty, "); empty {
			covered = covered || strings.Contains(targets[m.dir], "rpc.Decode["+answer+"]")
		}
		for _, source := range targets {
			covered = covered || strings.Contains(source, m.name)
		}
		if !covered {
			t.Errorf("no fuzz target has the method %s of %s", m.name, m.dir)
		}
	}
}
