package raftnet

import (
	"fmt"
	"strconv"
	"strings"

	"github.com/hashicorp/raft"

	"github.com/planaria-backup/planaria/fpn"
)

// Seat is a node's place in Raft. It belongs to one incarnation of the node's log.
type Seat struct {
	_           struct{} `cbor:",toarray"`
	Node        fpn.NodeID
	Incarnation uint64
	Voter       bool
}

// Server returns the seat as Raft knows it.
func (s Seat) Server() raft.Server {
	id := fmt.Sprintf("%08x-%016x", uint32(s.Node), s.Incarnation)
	server := raft.Server{ID: raft.ServerID(id), Address: raft.ServerAddress(id), Suffrage: raft.Nonvoter}
	if s.Voter {
		server.Suffrage = raft.Voter
	}
	return server
}

// ParseSeat returns the zero Seat for anything else.
func ParseSeat(id raft.ServerID) Seat {
	nodeText, incarnationText, _ := strings.Cut(string(id), "-")
	node, nodeErr := strconv.ParseUint(nodeText, 16, 32)
	incarnation, err := strconv.ParseUint(incarnationText, 16, 64)
	if nodeErr != nil || err != nil {
		return Seat{}
	}
	return Seat{Node: fpn.NodeID(node), Incarnation: incarnation}
}

// SeatsOf returns the seats of a configuration.
func SeatsOf(c raft.Configuration) []Seat {
	var seats []Seat
	for _, server := range c.Servers {
		seat := ParseSeat(server.ID)
		seat.Voter = server.Suffrage == raft.Voter
		seats = append(seats, seat)
	}
	return seats
}

func encodeSeats(seats []Seat) []byte {
	var c raft.Configuration
	for _, seat := range seats {
		c.Servers = append(c.Servers, seat.Server())
	}
	return raft.EncodeConfiguration(c)
}

// validSeats reports whether Raft could work with a configuration.
func validSeats(seats []Seat) bool {
	seen, voters := map[Seat]bool{}, false
	for _, seat := range seats {
		voters, seat.Voter = voters || seat.Voter, false
		if seat.Node == 0 || seen[seat] {
			return false
		}
		seen[seat] = true
	}
	return voters
}
