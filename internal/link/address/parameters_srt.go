package address

import (
	"errors"
	"fmt"
	"net/url"
	"strings"
	"time"

	"github.com/dcp/dcp/internal/text/quantity"
)

const (
	maxSRTLatency = time.Minute
	// An idle peer shows itself only once a second.
	minIdleTimeout = time.Second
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
	payloadSize Optional[int]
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
	{
		name: "payloadsize", syntax: "1316..1456", where: onSRT,
		help: "the largest message",
		read: func(s *settings, v string) error { return readInt(&s.payloadSize, v, SRTMessage, MaxSRTMessage) },
	},
	{
		name: "peeridletimeo", syntax: "MILLISECONDS", where: onSRT,
		help: "libsrt's name for timeout",
		read: func(s *settings, v string) error {
			ms, err := quantity.Int(v, minIdleTimeout.Milliseconds(), time.Hour.Milliseconds())
			return store(&s.Timeout)(time.Duration(ms)*time.Millisecond, err)
		},
	},
	alwaysOn("enforcedencryption", "refuses a peer whose passphrase differs"),
	alwaysOn("tlpktdrop", "gives up what misses the latency"),
	alwaysOn("nakreport", "repeats its requests"),
}

// alwaysOn is the rule for a switch of libsrt that dcp cannot turn off.
func alwaysOn(name, behaviour string) rule {
	return rule{
		name: name, syntax: "1", where: onSRT,
		help: "dcp always " + behaviour,
		read: func(_ *settings, v string) error {
			if !booleans[v] && v != "yes" && v != "on" {
				return errors.New("it can only be 1, since dcp always " + behaviour)
			}
			return nil
		},
	}
}

// otherSRTOptions are the rest of the names that libsrt's tools and ffmpeg take. They are no secrets.
var otherSRTOptions = strings.Fields(`adapter bindtodevice blocking congestion connect_timeout conntimeo cryptomode drifttracer
	enforced_encryption ffs groupconnect groupminstabletimeo inputbw iptos ipttl ipv6only kmpreannounce kmrefreshrate linger
	listen_timeout lossmaxttl maxbw messageapi mininputbw minversion oheadbw packetfilter payload_size rcvbuf recv_buffer_size
	retransmitalgo send_buffer_size smoother sndbuf snddropdelay srt_streamid tsbpdmode`)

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
