// Package rpc lets the parts of a node call their peers by typed methods. A
// call to the node itself passes values straight to the handler, so a store of
// one node runs the cluster's code without a network.
//
// A message with a method Check() error, and the answer to a request with a
// method CheckAnswer(*Response) error, are checked when they come from another node.
package rpc
