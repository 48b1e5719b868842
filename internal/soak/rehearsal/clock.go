package rehearsal

import (
	"flag"
	"sync"
	"testing"
	"testing/synctest"
)

// endlessTest returns a test that never ends. The runtime lends its fake clock only to a
// test, and only that clock moves all the timers of the code that dcp-recv runs.
var endlessTest = sync.OnceValue(func() *testing.T {
	begun := make(chan *testing.T)
	stay := func(t *testing.T) {
		begun <- t
		select {}
	}
	_ = flag.CommandLine.Parse(nil) // or package testing would read the command line
	matchAll := func(_, _ string) (bool, error) { return true, nil }
	go testing.Main(matchAll, []testing.InternalTest{{Name: "rehearsal", F: stay}}, nil, nil)
	return <-begun
})

// onFakeClock runs act on a clock of its own, which jumps whenever all its goroutines wait.
func onFakeClock(act func()) { synctest.Test(endlessTest(), func(*testing.T) { act() }) }
