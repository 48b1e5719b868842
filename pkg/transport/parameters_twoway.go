package transport

import (
	"errors"
	"net/netip"

	"github.com/dcp/dcp/internal/text/quantity"
)

const (
	defaultSubscribers = 64
	maxSubscribers     = 1024
)

// twoWaySettings are the parameters of links on which the receiver talks back.
type twoWaySettings struct {
	resend      optional[bool]
	budget      optional[float64]
	subscribers optional[int]
}

var twoWayRules = map[string]rule{
	"resend":      {on(UDP), func(s *settings, v string) error { return choose(&s.resend, v, booleans) }},
	"budget":      {on(UDP), readBudget},
	"subscribers": {on(UDP), func(s *settings, v string) error { return readInt(&s.subscribers, v, 1, maxSubscribers) }},
}

func readBudget(s *settings, value string) error {
	share, err := quantity.Percent(value)
	if err == nil && share == 0 {
		err = errors.New("0% would resend nothing: leave out resend=1 instead")
	}
	return store(&s.budget)(share, err)
}

// BySubscription reports whether that end of a link is a UDP input with
// end=client, or a UDP output with end=server.
func (a Address) BySubscription(input bool) bool { return a.kind == UDP && a.server.or(input) != input }

func (a Address) checkTwoWay(input bool) error {
	switch ip, _ := netip.ParseAddr(a.target); {
	case a.BySubscription(input) && ip.IsMulticast():
		return errors.New("a subscription is unicast, and a group needs none: leave out end=")
	case a.BySubscription(input) && input && ip.IsUnspecified():
		return errors.New("end=client needs the server's host; to listen instead, leave it out")
	case a.budget.set && !a.resend.value:
		return errors.New("budget limits resending: add resend=1")
	case a.subscribers.set && !input && !a.BySubscription(input):
		return errors.New("subscribers needs end=server")
	default:
		return nil
	}
}
