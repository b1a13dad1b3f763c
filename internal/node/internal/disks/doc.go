// Package disks keeps the block store and the ledger told of which of a node's disks work.
// A watchdog turns the calls to a disk that hangs into failures.
package disks
