// Package probation is for a node that has just started, and cannot know whether
// its disk is as it left it or has been put back from an image. Raft is safe only
// if no voter forgets a vote or an entry. So until the node has seen a new entry
// committed, it holds itself to what the other voters say that they have.
package probation
