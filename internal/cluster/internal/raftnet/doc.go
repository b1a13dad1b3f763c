// Package raftnet carries Raft's messages as peer calls. The library trusts what
// it is given, so each is bounded and checked here, and made harmless if it comes
// late or twice.
package raftnet
