package transport

import "fmt"

// twoWaySettings are the parameters of links on which the receiver talks back.
type twoWaySettings struct{}

var twoWayRules = map[string]rule{}

func (a Address) checkTwoWay(input bool) error {
	if a.kind == UDP && a.server.or(input) != input {
		return fmt.Errorf("turning a UDP link round with end= is %w", ErrUnsupported)
	}
	return nil
}
