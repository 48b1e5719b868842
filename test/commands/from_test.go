package commands_test

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/dcp/dcp/internal/testenv"
	"github.com/dcp/dcp/pkg/fio"
)

const longPacket = 6000

// longRecording has a packet each second from noon on, by a clock that is off by what shift returns.
func longRecording(shift func(n int) time.Duration) (file []byte) {
	for n := range 3600 {
		at := time.Date(2026, 1, 31, 12, 0, n, 0, time.UTC).Add(shift(n))
		file = testenv.Must(fio.Record{Unit: numbered(n, longPacket), Time: at}.Append(file))
	}
	return file
}

func onTime(int) time.Duration { return 0 }

func longPackets(from, to int) (all []byte) {
	for n := from; n < to; n++ {
		all = append(all, numbered(n, longPacket)...)
	}
	return all
}

func TestFromLeapsThroughALongRecording(t *testing.T) {
	t.Parallel()
	sh, file := newShell(t), longRecording(onTime)
	recordSize := len(file) / 3600
	// Only the second of these is on the way.
	file[1000*recordSize] ^= 1
	file[3010*recordSize] ^= 1
	sh.write("a.fio", file)
	for _, flags := range []string{"-i a.fio --from 50m", "-i a*.fio --from 12:50"} {
		sh.run("dcp-recv -o out.af --to 12:51 --report r.json " + flags).says(fmt.Sprint("at byte ", 3010*recordSize))
		sh.expectFile("out.af", slices.Concat(longPackets(3000, 3010), longPackets(3011, 3060)))
		if in := sh.report("r.json").Inputs[0]; in.Faults["bad_record"] != 1 {
			t.Errorf("%s: %+v", flags, in)
		}
	}
	sh.run("dcp-recv -i a.fio -o out.af --from 12:59:58")
	sh.expectFile("out.af", longPackets(3598, 3600))
	sh.start("dcp-recv -i a.fio -o out.af --from 14:00").exits(1).says("runs from 2026-01-31T12:00:00.000Z to 2026-01-31T12:59:59.000Z")
}

func TestFromScansARecordingWhoseClockWentBack(t *testing.T) {
	t.Parallel()
	sh := newShell(t)
	sh.write("a.fio", longRecording(func(n int) time.Duration { return -time.Duration(n/1500) * 20 * time.Minute }))
	sh.run("dcp-recv -i a.fio -o out.af --from 12:20 --to 12:21")
	sh.expectFile("out.af", longPackets(1200, 1260))
}

func TestFromGoesByTheFirstPathsClockInAll(t *testing.T) {
	t.Parallel()
	sh, first := newShell(t), longRecording(onTime)
	first[3010*len(first)/3600] ^= 1
	sh.write("a.fio", first)
	sh.write("b.fio", longRecording(func(int) time.Duration { return -5 * time.Minute }))
	sh.run("dcp-recv -i a.fio -i b.fio -o out.af --from 12:50 --to 12:51")
	sh.expectFile("out.af", longPackets(3000, 3060))
}
