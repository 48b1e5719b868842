package udp

import (
	"net"
	"testing"
	"time"

	"github.com/dcp/dcp/internal/testenv"
)

func TestTheKernelTellsWhenADatagramCame(t *testing.T) {
	conn := testenv.Must(net.ListenUDP("udp4", &net.UDPAddr{IP: net.IPv4(127, 0, 0, 1)}))
	defer func() { testenv.Check(t, conn.Close()) }()
	testenv.Check(t, askForArrivalTimes(conn))
	// The kernel turns its stamps on a moment after the first socket has asked.
	for range 100 {
		before := time.Now()
		testenv.Must(conn.WriteTo([]byte("x"), conn.LocalAddr()))
		time.Sleep(10 * time.Millisecond)
		reading, control := time.Now(), make([]byte, controlSize)
		_, size, _, _, err := conn.ReadMsgUDP(make([]byte, 1), control)
		testenv.Check(t, err)
		if came, rest := cutArrivalTime(control[:size]); len(rest) == 0 && !came.Before(before) && came.Before(reading) {
			return
		}
	}
	t.Fatal("no datagram had a time from before it was read")
}

func TestAStepOfTheClockKeepsArrivalsInOrder(t *testing.T) {
	s, start := &udpSource{}, time.Unix(1000, 0)
	for _, c := range []struct{ came, read, want time.Duration }{
		{time.Second, 5 * time.Second, time.Second},
		{-time.Hour, 6 * time.Second, time.Second},
		{time.Hour, 7 * time.Second, 7 * time.Second},
	} {
		if got := s.arrival(start.Add(c.came), start.Add(c.read)).Sub(start); got != c.want {
			t.Errorf("%+v: got %v", c, got)
		}
	}
}
