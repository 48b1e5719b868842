package site

import (
	"context"
	"crypto/x509"
	"encoding/pem"
	"fmt"
	"os"
	"path/filepath"
	"runtime"
	"runtime/debug"
	"runtime/pprof"
	"testing"
	"testing/synctest"
	"time"

	"github.com/dcp/dcp/internal/sim"
)

// keyFile has the studio's public key.
var keyFile string

// TestMain sets the runtime up for many short days.
func TestMain(m *testing.M) {
	// One thread wakes goroutines sooner, and nearly always in the same order.
	runtime.GOMAXPROCS(1)
	debug.SetGCPercent(800)
	go standDeep(32)
	must(0, os.Setenv("GODEBUG", "tracebacklabels=1,"+os.Getenv("GODEBUG")))

	folder := must(os.MkdirTemp("", "site"))
	defer func() { must(0, os.RemoveAll(folder)) }()
	keyFile = filepath.Join(folder, "studio.pub")
	block := pem.Block{Type: "PUBLIC KEY", Bytes: must(x509.MarshalPKIXPublicKey(sim.StudioKey.Public()))}
	must(0, os.WriteFile(keyFile, pem.EncodeToMemory(&block), 0o600))
	writeStandbyFiles(folder)
	m.Run()
}

// standDeep waits for ever on a deep stack. The runtime starts a goroutine with a stack of
// the average size, so the thousands of a day need not grow theirs.
func standDeep(levels int) byte {
	var ballast [8 << 10]byte
	if levels == 0 {
		select {}
	}
	ballast[levels] = standDeep(levels - 1)
	return ballast[levels/2]
}

// live runs a scenario on a fake clock. The trace of a panic names its seed.
func live(t *testing.T, s *sim.Scenario) (r *sim.Record) {
	t.Helper()
	// A receiver that spins or deadlocks stops the fake clock.
	watchdog := time.AfterFunc(time.Minute, func() {
		debug.SetTraceback("all")
		panic(fmt.Sprintf("this day does not end:\n%v", s))
	})
	defer watchdog.Stop()
	pprof.Do(context.Background(), pprof.Labels("seed", fmt.Sprint(s.Seed)), func(context.Context) {
		synctest.Test(t, func(*testing.T) { r = sim.RunDay(s, runStation) })
	})
	return r
}

const ms = time.Millisecond

// A moment is a time since the day began.
type moment = sim.Moment

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}
