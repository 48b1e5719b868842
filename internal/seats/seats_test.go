package seats

import (
	"net"
	"testing"
	"time"
)

func TestWhoMakesRoom(t *testing.T) {
	var conns [6]net.Conn
	for i := range conns {
		conns[i] = &net.TCPConn{}
	}
	table, now := Table{Limit: 3}, time.Unix(1000, 0)
	admit := func(newcomer int, want net.Conn, wantAdmitted bool) {
		t.Helper()
		if displaced, admitted := table.Admit(conns[newcomer], now); displaced != want || admitted != wantAdmitted {
			t.Fatalf("number %d displaces %p, want %p; admitted: %v", newcomer, displaced, want, admitted)
		}
	}
	for i := range 3 {
		admit(i, nil, true)
	}
	table.Hold(conns[0], now.Add(-time.Second))
	admit(3, conns[1], true) // one that never brought anything goes before one that has paused
	table.Hold(conns[2], now.Add(time.Second))
	table.Hold(conns[3], now.Add(time.Second))
	admit(4, conns[0], true)
	table.Hold(conns[4], now.Add(time.Second))
	admit(5, nil, false)
	table.Leave(conns[2])
	admit(5, nil, true)
}
