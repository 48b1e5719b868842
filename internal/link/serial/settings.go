package serial

import (
	"fmt"
	"math"

	"go.bug.st/serial"

	"github.com/dcp/dcp/internal/link/address"
)

// settings are how a port is set, or is to be.
type settings struct {
	bitrate, stopBits int
	parity            serial.Parity
	flow              address.FlowControl
}

func settingsOf(a address.Address) settings {
	mode := a.PortMode()
	return settings{bitrate: mode.BaudRate, stopBits: a.StopBits.Or(1), parity: mode.Parity, flow: a.Flow.Or(address.FlowNone)}
}

func (s settings) String() string {
	return fmt.Sprintf("%d bit/s, 8%c%d, flowctrl=%s", s.bitrate, "NOE"[s.parity], s.stopBits, s.flow)
}

// serves allows for a rate that a divider has rounded, within what a UART tolerates.
func (s settings) serves(asked settings) bool {
	const tolerance = 0.02
	if math.Abs(float64(s.bitrate-asked.bitrate)) <= tolerance*float64(asked.bitrate) {
		s.bitrate = asked.bitrate
	}
	return s == asked
}
