package commands_test

import (
	"encoding/json"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/dcp/dcp/internal/testenv"
)

type history struct {
	Name                             string
	Availability                     float64
	Frames, Fillers, Standby, Missed int
	Outages                          []struct {
		Cause   string
		Seconds float64
	}
	Events []struct{ Kind, Alarm string }
}

func (s shell) history(flags string) history {
	var all struct{ Streams []history }
	testenv.Check(s.t, json.Unmarshal([]byte(s.run("dcp-recv --history --json "+flags).stdout.String()), &all))
	if len(all.Streams) != 1 {
		s.t.Fatalf("%+v", all)
	}
	return all.Streams[0]
}

func TestTheHistoryOutlastsACrash(t *testing.T) {
	t.Parallel()
	sh := newShell(t)
	sh.start("dcp-recv --history --state dcp.state").exits(1).says("dcp.state has no air log")
	sh.start("dcp-recv --history").exits(2).says("--state")
	sh.write("dcp.toml", []byte("status = 0\n[stream.air]\nin = 'udp://127.0.0.1:0'\nfill = 1\n"))
	receiver := sh.start("dcp-recv --config dcp.toml")
	proxy := sh.start("dcp-soak proxy --drop 5 -i udp://127.0.0.1:0 -o udp://" + receiver.listening())
	sh.run("dcp-send -i gen:mdi --count 10 -o udp://" + proxy.listening())
	proxy.terminate()
	receiver.logged("alarm=silent")
	for began := time.Now(); sh.history("--config dcp.toml").Frames < 9 && time.Since(began) < testenv.Patience; {
		time.Sleep(200 * time.Millisecond)
	}
	testenv.Check(t, receiver.Process.Kill())
	_ = receiver.Wait()

	receiver = sh.start("dcp-recv --config dcp.toml")
	sh.run("dcp-send -i gen:mdi --count 4 -o udp://" + receiver.listening())
	receiver.serves("status.json", http.StatusOK, `"delivered":4`)
	receiver.serves("air.json?days=7", http.StatusOK, "frames were lost (1 filled)")
	receiver.terminate()
	h := sh.history("--state dcp.state --from 1h")
	down := h.Outages[len(h.Outages)-1]
	if h.Name != "air" || h.Frames != 13 || h.Fillers != 1 || h.Availability != 13/float64(14+h.Missed) || h.Outages[0].Seconds != 0.4 ||
		down.Cause != "relay_down" || h.Missed < 1 || h.Events[0].Alarm != "loss" {
		t.Errorf("%+v", h)
	}
	if text := sh.run("dcp-recv --history --config dcp.toml").stdout.String(); !strings.Contains(text, "the relay was down") {
		t.Error(text)
	}
}
