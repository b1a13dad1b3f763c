package harness

import (
	"fmt"
	"strconv"
	"strings"
)

// Network is a switch with no uplink, in a namespace of its own. Nothing sent on it leaves the test.
type Network struct {
	hub   *Shell
	hosts int
}

// Host is a network namespace with one port on a Network. Its shell runs commands there.
type Host struct {
	*Shell
	IP   string
	port string
}

// NewNetwork returns a network with no hosts.
func (s *Shell) NewNetwork() *Network {
	s.t.Helper()
	hub, _ := s.unshared("--net")
	hub.OK("for bridge in whole apart; do ip link add name $bridge up type bridge; done")
	return &Network{hub: hub}
}

// NewHost adds a host, which reaches all that are not cut off.
func (n *Network) NewHost() *Host {
	n.hub.t.Helper()
	n.hosts++
	inside, pid := n.hub.unshared("--net")
	h := &Host{Shell: inside, IP: fmt.Sprintf("192.0.2.%d", n.hosts), port: fmt.Sprintf("port%d", n.hosts)}
	n.hub.OK(fmt.Sprintf("ip link add name %s type veth peer name eth0 netns %s; ip link set %[1]s master whole up", h.port, pid))
	h.OK(fmt.Sprintf("ip link set lo up; ip address add %s/24 dev eth0; ip link set eth0 up", h.IP))
	return h
}

// Cut leaves the hosts able to reach each other only. Links stay up, so packets vanish without a word.
func (n *Network) Cut(hosts ...*Host) { n.plug("apart", hosts) }

// Heal undoes Cut.
func (n *Network) Heal(hosts ...*Host) { n.plug("whole", hosts) }

func (n *Network) plug(bridge string, hosts []*Host) {
	var script strings.Builder
	for _, h := range hosts {
		fmt.Fprintf(&script, "ip link set %s master %s\n", h.port, bridge)
	}
	n.hub.OK(script.String())
}

// WireBytes returns the kernel's count of what the host has sent and received, with all headers.
func (h *Host) WireBytes() (total int64) {
	h.t.Helper()
	_, counters, _ := strings.Cut(h.OK("cat /proc/net/dev").Says("eth0:").Stdout, "eth0:")
	const received, sent = 0, 8
	for _, column := range []int{received, sent} {
		n, err := strconv.ParseInt(strings.Fields(counters)[column], 10, 64)
		h.must(err)
		total += n
	}
	return total
}

// Deafen has the host's firewall drop all that comes from some others. What it sends still arrives.
func (h *Host) Deafen(to ...*Host) {
	h.t.Helper()
	var rules strings.Builder
	rules.WriteString("add table ip fault; add chain ip fault in { type filter hook input priority 0; }")
	for _, other := range to {
		rules.WriteString("; add rule ip fault in ip saddr " + other.IP + " drop")
	}
	h.OK("nft '" + rules.String() + "'")
}

// Hear undoes Deafen.
func (h *Host) Hear() {
	h.t.Helper()
	h.OK("nft flush ruleset")
}
