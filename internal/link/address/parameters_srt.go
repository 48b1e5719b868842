package address

import (
	"fmt"
	"net/url"
	"time"

	"github.com/dcp/dcp/internal/text/quantity"
)

const (
	maxSRTLatency = time.Minute
	// A bare number from minMicroseconds on is more likely ffmpeg's unit than SRT's.
	minMicroseconds = 10_000
)

// srtTuning has the parameters that set how an SRT connection behaves, under libsrt's names.
type srtTuning struct {
	// Latency stands for each of the other two that is not set.
	Latency, ReceiveLatency, PeerLatency Optional[time.Duration]
	// LatencyHint is a warning about one that is valid, but may be meant otherwise.
	LatencyHint string
	KeyLength   Optional[int]
}

var srtRules = []rule{
	{
		name: "latency", syntax: "MILLISECONDS", where: onSRT,
		help: "the time allowed for retransmissions",
		read: func(s *settings, v string) error { return s.readLatency(&s.Latency, v) },
	},
	{
		name: "rcvlatency", syntax: "MILLISECONDS", where: onSRT,
		help: "the same, only for what this end receives",
		read: func(s *settings, v string) error { return s.readLatency(&s.ReceiveLatency, v) },
	},
	{
		name: "peerlatency", syntax: "MILLISECONDS", where: onSRT,
		help: "the same, only for what this end sends",
		read: func(s *settings, v string) error { return s.readLatency(&s.PeerLatency, v) },
	},
	{
		name: "pbkeylen", syntax: "16|24|32", where: onSRT,
		help: "the bytes of the key that the passphrase protects",
		read: func(s *settings, v string) error {
			return choose(&s.KeyLength, v, map[string]int{"0": 0, "16": 16, "24": 24, "32": 32})
		},
	},
	{
		name: "transtype", syntax: "live", where: onSRT,
		help: "the only mode of SRT that dcp has",
		read: func(_ *settings, v string) error {
			return choose(new(Optional[bool]), v, map[string]bool{"live": true})
		},
	},
}

func (t *srtTuning) readLatency(dst *Optional[time.Duration], value string) error {
	number, err := quantity.Int(value, 0, maxSRTLatency.Microseconds())
	if err != nil {
		d, err := quantity.Duration(value)
		if err != nil || d < 0 || d > maxSRTLatency {
			return fmt.Errorf("%q is not a number of milliseconds up to %d", value, maxSRTLatency.Milliseconds())
		}
		*dst = Some(d)
		return nil
	}
	*dst = Some(time.Duration(number) * time.Millisecond)
	hint := fmt.Sprintf("ffmpeg counts microseconds, but dcp milliseconds: did you mean %d?", number/1000)
	if dst.Value > maxSRTLatency {
		return fmt.Errorf("%d is more than %d ms; %s", number, maxSRTLatency.Milliseconds(), hint)
	}
	if number >= minMicroseconds {
		t.LatencyHint = fmt.Sprintf("a latency of %d is %v; %s", number, dst.Value, hint)
	}
	return nil
}

// unescape decodes percent escapes, as in %23 for #. A text in which some % begins no
// escape was not written that way, and stays as it is.
func unescape(text string) string {
	decoded, err := url.PathUnescape(text)
	if err != nil {
		return text
	}
	return decoded
}
