// Package settings declares what can be said of a stream and of the process: as a flag, in
// the config file or through the API. Package schema explains the tags.
package settings

import (
	"time"

	"github.com/dcp/dcp/internal/cli/schema"
	"github.com/dcp/dcp/pkg/dcp"
	"github.com/dcp/dcp/pkg/transport"
	"github.com/dcp/dcp/profiles"
)

// StreamKeys is the table of Stream.
var StreamKeys = schema.Of[Stream](parsers)

// A Stream has the settings of one stream, in the order of the help. Zero is the default.
type Stream struct {
	Inputs  []transport.Address `key:"in" short:"i" use:"reads" help:"take packets from {ADDRESS}; repeat it for several paths of one stream"`
	Outputs []transport.Address `key:"out" short:"o" use:"writes" help:"send to {ADDRESS}; repeat it for several"`
	Count   int64               `key:"count" range:"1" help:"stop after {N} packets"`
	For     time.Duration       `key:"for" range:"1ms" help:"stop after {DURATION}, such as 90s"`

	Wait        time.Duration      `key:"wait" parse:"wait" help:"give up a live gap after {DURATION} (default: 250ms, and more for a slow path or spread packets)"`
	ByCounter   bool               `key:"key" choices:"seq counter" help:"order and merge by {KEY}: seq, or counter for the frame counter (default: seq)"`
	Switch      bool               `key:"switch" help:"take one input at a time, and prefer the first"`
	SwitchAfter time.Duration      `key:"switch-after" range:"1ms 1m" help:"leave a sender that is silent, or an input that lags, for {DURATION} (default: 250ms, or 2.5 frames if longer)"`
	SwitchOn    []dcp.SwitchCauses `key:"switch-on" parse:"causes" needs:"switch" help:"leave an input for these {CAUSES} only, of silence, late, loss, audio and unfit (default: all but unfit)"`
	Hold        time.Duration      `key:"hold" range:"1ms 365d" needs:"switch standby" help:"return to a preferred input, or from the standby programme, once it has worked for {DURATION} (default: 10s)"`
	Renumber    bool               `key:"renumber" help:"give the packets a SEQ that counts on, whichever source they come from"`
	Release     *time.Duration     `key:"release" range:"-24h 24h" help:"send each packet at its timestamp plus {OFFSET}, such as -500ms"`
	Delay       time.Duration      `key:"delay" range:"0s 1m" help:"even out the jitter of packets without timestamps by holding them for {DURATION}"`
	DropLate    bool               `key:"late" choices:"send drop" needs:"release delay" help:"{POLICY} for a packet that has missed its time: send or drop (default: send)"`

	Grid    bool          `key:"grid" help:"give the frames of every source one run of SEQ, counter and timestamp"`
	Standby string        `key:"standby" parse:"path" address:"true" use:"reads" needs:"grid" help:"play {SOURCE}, a recording or gen:mdi, when no input supplies the frames"`
	Fill    int64         `key:"fill" range:"0 1000" help:"put empty frames in the place of up to {N} lost ones in a row (default: 0)"`
	Shift   time.Duration `key:"shift" range:"-24h 24h" help:"move each timestamp by {DURATION}, such as 20ms or -1s"`

	GivenSpeed *float64          `key:"speed" parse:"speed" help:"play files and generators at {X} times their pace; 0 is flat out (default: 1 to a network, else 0)"`
	Interval   time.Duration     `key:"interval" range:"1us 1h" help:"play one packet every {DURATION} (default: as recorded, or the frame period)"`
	From       dcp.Moment        `key:"from" parse:"moment" help:"start a file at {PLACE}: an offset such as 90s, or a UTC time such as 14:32 or 2026-01-31T14:32:05"`
	To         dcp.Moment        `key:"to" parse:"end" help:"end a file before {PLACE}, written as for --from"`
	Loop       bool              `key:"loop" help:"play files again and again, with SEQ counting on"`
	Restamp    *time.Duration    `key:"restamp" bare:"2s" range:"-24h 24h" help:"play a recording as a live feed, with timestamps 2s ahead of the clock; --restamp=5s sets another offset"`
	Tap        transport.Address `key:"tap" use:"writes" help:"record what each input brings, exactly as it comes, to {FILE}, or pass it on to a udp:// address"`

	SignPath   string        `key:"sign" parse:"path" use:"reads" help:"sign each packet with the Ed25519 private key in {FILE}"`
	TrustPaths []string      `key:"trust" parse:"path" use:"reads" help:"deliver only what one of the public keys in {FILE} has signed"`
	Feed       string        `key:"feed" parse:"feed" needs:"sign trust" help:"the {NAME} that --sign and --trust must agree on (default: none)"`
	MaxAge     time.Duration `key:"max-age" parse:"age" needs:"trust" help:"refuse a live packet that was signed more than {DURATION} from the clock, or off (default: 60s)"`

	Expect    uint32 `key:"expect" parse:"id" help:"call a feed unfit that lacks the service or ensemble with this hexadecimal {ID}"`
	Dump      string `key:"dump" bare:"packets" choices:"packets fragments tags" use:"prints" help:"print a line for each packet; --dump=fragments for each fragment, --dump=tags with the decoded items"`
	Analyze   bool   `key:"analyze" use:"prints" help:"end with a verdict on the stream, and exit 1 on loss or a breach of the standard"`
	FitForAir bool   `key:"fit-for-air" use:"prints" help:"--analyze, and exit 1 also if a transmitter cannot use the feed"`
	Compare   bool   `key:"compare" use:"prints" help:"hold the inputs against each other frame by frame, and exit 1 if they differ"`
	JSON      bool   `key:"json" help:"print --dump, --analyze, --compare and --history as JSON Lines"`
	Verify    bool   `key:"verify" help:"check every byte of a stream from gen:test, and fail on a wrong, repeated or misordered packet"`

	MaxPacket  int              `key:"max-packet" parse:"packet" help:"take AF packets of up to {BYTES} (default: 1MiB)"`
	Profile    profiles.Profile `key:"profile" parse:"profile" help:"keep to {PROFILE} A (everything), B (no FEC) or C (no PFT) (default: A)"`
	ReportPath string           `key:"report" use:"writes" help:"write a JSON report to {FILE} at exit; - is standard output"`
}

// Analyzes reports whether the stream ends with a verdict.
func (s *Stream) Analyzes() bool { return s.Analyze || s.FitForAir }

// Prints reports whether the stream writes text to standard output.
func (s *Stream) Prints() bool { return s.Dump != "" || s.Analyzes() || s.Compare }

// Inspects reports whether the stream has a purpose without any output.
func (s *Stream) Inspects() bool { return s.Prints() || s.Verify }
