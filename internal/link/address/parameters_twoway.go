package address

import (
	"errors"
	"net/netip"

	"github.com/dcp/dcp/internal/text/quantity"
)

const (
	// DefaultSubscribers is how many a UDP server takes unless it is told otherwise.
	DefaultSubscribers = 64
	maxSubscribers     = 1024
)

// twoWaySettings are the parameters of links on which the receiver talks back.
type twoWaySettings struct {
	Resend      Optional[bool]
	Budget      Optional[float64]
	Subscribers Optional[int]
}

var twoWayRules = []rule{
	{
		name: "resend", syntax: "1", where: onUDP,
		help: "ask for lost data, or send it again",
		read: func(s *settings, v string) error { return choose(&s.Resend, v, booleans) },
	},
	{
		name: "budget", syntax: "P%", where: onUDP,
		help: "the most that resending may add",
		read: readBudget,
	},
	{
		name: "subscribers", syntax: "N", where: onUDP,
		help: "how many receivers may subscribe",
		read: func(s *settings, v string) error { return readInt(&s.Subscribers, v, 1, maxSubscribers) },
	},
}

func readBudget(s *settings, value string) error {
	share, err := quantity.Percent(value)
	if err == nil && share == 0 {
		err = errors.New("0% would resend nothing: leave out resend=1 instead")
	}
	return store(&s.Budget)(share, err)
}

// BySubscription reports whether that end of a link is a UDP input with
// end=client, or a UDP output with end=server.
func (a Address) BySubscription(input bool) bool { return a.Datagrams && a.server.Or(input) != input }

func (a Address) checkTwoWay(input bool) error {
	switch ip, _ := netip.ParseAddr(a.Target); {
	case a.BySubscription(input) && ip.IsMulticast():
		return errors.New("a subscription is unicast, and a group needs none: leave out end=")
	case a.BySubscription(input) && input && ip.IsUnspecified():
		return errors.New("end=client needs the server's host; to listen instead, leave it out")
	case a.Budget.Set && !a.Resend.Value:
		return errors.New("budget limits resending: add resend=1")
	case a.Subscribers.Set && !input && !a.BySubscription(input):
		return errors.New("subscribers needs end=server")
	default:
		return nil
	}
}
