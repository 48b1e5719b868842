package transport

import (
	"fmt"
	"math"
)

// lineSettings are the parameters of serial ports and line codecs.
type lineSettings struct {
	bitrate optional[int]
	flow    optional[string]
	framed  bool
}

var lineRules = map[string]rule{
	"bitrate":  {on(Serial), func(s *settings, v string) error { return readInt(&s.bitrate, v, 1, math.MaxInt32) }},
	"flowctrl": {on(Serial), func(s *settings, v string) error { return choose(&s.flow, v, flowControls) }},

	"framing": {onLinks, func(s *settings, _ string) error { s.framed = true; return nil }},
}

var flowControls = map[string]string{"none": "none", "xonxoff": "xonxoff", "rtscts": "rtscts", "hw": "rtscts"}

func (a Address) checkLine(bool) error {
	switch {
	case a.kind == Serial:
		return fmt.Errorf("serial ports are %w", ErrUnsupported)
	case a.framed:
		return fmt.Errorf("framing= is %w", ErrUnsupported)
	default:
		return nil
	}
}
