// Package report is the result of a soak or of a proxy's run, as text, JSON,
// JUnit XML and HTML. docs/qualifying.md describes the fields.
package report

import (
	"fmt"
	"strconv"
	"strings"
)

// The modes of a run.
const (
	Loopback = "loopback"
	Virtual  = "virtual"
	Proxy    = "proxy"
)

const (
	pass = "pass"
	fail = "fail"
	// unproven is for a run that has shown no fault, but has not tested what was asked.
	unproven = "unproven"
)

// A Report is the result of a run.
type Report struct {
	Verdict     string `json:"verdict"`
	Reason      string `json:"reason,omitempty"`
	Command     string `json:"command"`
	Mode        string `json:"mode"`
	Interrupted bool   `json:"interrupted"`

	Sent        uint64 `json:"sent"`
	Recoverable uint64 `json:"recoverable"`
	Late        uint64 `json:"late"`
	Repaired    uint64 `json:"repaired"`
	Lost        uint64 `json:"lost"`
	// A proxy counts what it has passed on: Delivered packets were recoverable in
	// time, and Wrong ones had damaged bytes and were not recoverable.
	Delivered uint64 `json:"delivered"`
	Wrong     uint64 `json:"wrong"`
	// Delivery is nil for a proxy, which cannot see its receiver.
	*Delivery
	Resend *Resend `json:"resend,omitempty"`
	// TCP is for a proxy that carries it, which counts no packets.
	TCP *TCP `json:"tcp,omitempty"`

	Datagrams     uint64 `json:"datagrams"`
	DatagramsLost uint64 `json:"datagrams_lost"`
	KernelDrops   uint64 `json:"kernel_drops"`
	Links         []Link `json:"links"`

	Headroom []Bucket     `json:"headroom"`
	Delay    []Percentile `json:"delay"`
	Timeline []Interval   `json:"timeline"`

	Seconds       float64 `json:"seconds"`
	StreamSeconds float64 `json:"stream_seconds"`
	Checks        []Check `json:"checks"`
}

// Delivery is what only the output of the receiver shows.
type Delivery struct {
	Repeated   uint64 `json:"repeated"`
	Misordered uint64 `json:"misordered"`
	Missed     uint64 `json:"missed"`
	Excused    uint64 `json:"excused"`
	Restarts   uint64 `json:"restarts"`
}

// Resend is the traffic that asking again caused.
type Resend struct {
	Requests  uint64 `json:"requests"`
	Fragments uint64 `json:"fragments"`
	// Extra is all else that the sender sent, as a share of the stream's bytes.
	Extra float64 `json:"extra"`
}

// TCP is the connections that a proxy has carried, and how many of them it has cut.
type TCP struct {
	Connections uint64 `json:"connections"`
	Cut         uint64 `json:"cut"`
}

// A Link is one direction of one path.
type Link struct {
	Name       string   `json:"name"`
	Model      string   `json:"model"`
	Datagrams  uint64   `json:"datagrams"`
	Bytes      uint64   `json:"bytes"`
	Lost       uint64   `json:"lost"`
	Duplicated uint64   `json:"duplicated"`
	Corrupted  uint64   `json:"corrupted"`
	Reordered  uint64   `json:"reordered"`
	Bursts     []Bucket `json:"bursts"`
}

// A Bucket counts the values from From to To, both included.
type Bucket struct {
	From  int64  `json:"from"`
	To    int64  `json:"to"`
	Count uint64 `json:"count"`
}

// A Percentile is the delay that a share of the packets stayed within.
type Percentile struct {
	Percent      float64 `json:"percent"`
	Milliseconds float64 `json:"ms"`
}

// An Interval counts what was sent in one stretch of the stream.
type Interval struct {
	Second        float64 `json:"second"`
	Datagrams     uint64  `json:"datagrams"`
	DatagramsLost uint64  `json:"datagrams_lost"`
	Packets       uint64  `json:"packets"`
	Repaired      uint64  `json:"repaired"`
	Lost          uint64  `json:"lost"`
	HeapBytes     uint64  `json:"heap_bytes"`
}

// A Check is one part of the verdict. It has passed if Failure is empty.
type Check struct {
	Name    string `json:"name"`
	Failure string `json:"failure,omitempty"`
}

// Passed reports whether the verdict is "pass".
func (r Report) Passed() bool { return r.Verdict == pass }

// Judge fills in the verdict. maxLoss is the share of packets that may be lost, and
// untested names the events that were asked for and never happened.
func (r *Report) Judge(maxLoss float64, untested ...string) {
	r.Verdict, r.Reason, r.Checks = pass, "", nil
	check := func(name string, failed bool, failure string, count uint64) {
		c := Check{Name: name}
		if failed {
			c.Failure = fmt.Sprintf("%s: %d", failure, count)
			if r.Passed() {
				r.Verdict, r.Reason = fail, c.Failure
			}
		}
		r.Checks = append(r.Checks, c)
	}
	if r.Delivery != nil {
		check("every byte is right", r.Wrong > 0, "packets with wrong bytes were delivered", r.Wrong)
		check("no packet comes twice", r.Repeated > 0, "packets were delivered twice", r.Repeated)
		check("packets come in order", r.Misordered > 0, "packets were delivered out of order", r.Misordered)
		check("every recoverable packet comes", r.Missed > 0, "recoverable packets were not delivered", r.Missed)
	}
	if maxLoss < 1 {
		check("there is a stream", r.Sent == 0, "--max-loss cannot be judged without packets", 0)
		tooMany := fmt.Sprintf("%s were lost, where --max-loss allows %s; packets lost", Percent(share(r.Lost, r.Sent)), Percent(maxLoss))
		check("loss is within "+Percent(maxLoss), float64(r.Lost) > maxLoss*float64(r.Sent), tooMany, r.Lost)
	}
	failure := ""
	switch {
	case r.Delivered == 0 && (r.TCP == nil || r.bytes() == 0):
		failure = "no packet came through, so nothing is proved"
	case r.Interrupted:
		failure = "the run ended early, with no fault so far"
	case len(untested) > 0:
		failure = "the run is too short for what was asked; this never happened: " + strings.Join(untested, ", ")
	}
	if r.Passed() && failure != "" {
		r.Verdict, r.Reason = unproven, failure
	}
	r.Checks = append(r.Checks, Check{Name: "the run tests what was asked", Failure: failure})
}

func (r Report) bytes() (sum uint64) {
	for _, link := range r.Links {
		sum += link.Bytes
	}
	return sum
}

// Percent writes a share with three significant digits, and no exponent.
func Percent(share float64) string { return Round(100*share) + "%" }

// Round writes a number with three significant digits, and no exponent.
func Round(x float64) string {
	rounded, _ := strconv.ParseFloat(strconv.FormatFloat(x, 'g', 3, 64), 64) // it has just been written
	return strconv.FormatFloat(rounded, 'f', -1, 64)
}

func share(part, whole uint64) float64 { return float64(part) / float64(max(whole, 1)) }
