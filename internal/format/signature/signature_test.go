package signature_test

import (
	"bytes"
	"crypto/ed25519"
	"testing"
	"time"

	"github.com/dcp/dcp/internal/format/signature"
	"github.com/dcp/dcp/internal/testenv"
	"github.com/dcp/dcp/pkg/af"
	"github.com/dcp/dcp/pkg/tag"
)

var (
	private = ed25519.NewKeyFromSeed(make([]byte, ed25519.SeedSize))
	public  = ed25519.PublicKey(private[ed25519.SeedSize:])
	fields  = signature.Fields{Time: time.Unix(1_800_000_000, 0), Run: signature.Run{1}, Counter: 7}
)

func payloadOf(size int) []byte {
	return testenv.Must(tag.Packet{Items: []tag.Item{tag.New("test", make([]byte, size))}}.Append(nil))
}

func sign(coder *signature.Coder, payload []byte) (af.Packet, error) {
	packet := af.New(0, payload)
	signed, err := coder.AppendSigned(nil, packet, testenv.Must(packet.Append(nil)), private, fields)
	return af.New(0, signed), err
}

func verifies(coder *signature.Coder, packet af.Packet) bool {
	s, found := signature.Find(packet)
	return found && coder.Verify(testenv.Must(packet.Append(nil)), s, public)
}

func TestEveryByteOfThePayloadIsCovered(t *testing.T) {
	coder := &signature.Coder{Feed: "one"}
	packet := testenv.Must(sign(coder, append(payloadOf(13), 0, 0, 0)))
	if !verifies(coder, packet) || verifies(&signature.Coder{Feed: "two"}, packet) {
		t.Fatal("the signature must hold for its own feed, and no other")
	}
	for i := range packet.Payload {
		packet.Payload[i] ^= 1
		if verifies(coder, packet) {
			t.Errorf("byte %d can be changed", i)
		}
		packet.Payload[i] ^= 1
	}
}

func FuzzSignature(f *testing.F) {
	coder := &signature.Coder{}
	f.Add(payloadOf(3))
	f.Add(testenv.Must(sign(coder, payloadOf(3))).Payload)
	f.Add([]byte("*dmy\xff\xff\xff\xffDCP-SIG1"))
	f.Fuzz(func(t *testing.T, payload []byte) {
		original := payload
		if s, found := signature.Find(af.New(0, payload)); found {
			original = s.AppendOriginal(nil)
		}
		packet, err := sign(coder, payload)
		if err != nil {
			return
		}
		s, _ := signature.Find(packet)
		if !verifies(coder, packet) || !bytes.Equal(s.AppendOriginal(nil), original) || len(packet.Payload) != len(original)+signature.Size {
			t.Errorf("%x became %x", payload, packet.Payload)
		}
	})
}

// BenchmarkMultiplex gives the share of a core for the largest DAB frame, every 24 ms.
func BenchmarkMultiplex(b *testing.B) {
	const period = 24 * time.Millisecond
	coder := &signature.Coder{}
	packet := testenv.Must(sign(coder, payloadOf(6144)))
	wire := testenv.Must(packet.Append(nil))
	room := make([]byte, 0, len(wire))
	for name, work := range map[string]func() bool{
		"sign": func() bool {
			_, err := coder.AppendSigned(room, packet, wire, private, fields)
			return err == nil
		},
		"check": func() bool {
			s, _ := signature.Find(packet)
			return coder.Verify(wire, s, public)
		},
	} {
		b.Run(name, func(b *testing.B) {
			for b.Loop() {
				if !work() {
					b.Fatal("it has failed")
				}
			}
			b.ReportMetric(100*b.Elapsed().Seconds()/float64(b.N)/period.Seconds(), "%core")
		})
	}
}

func TestCheckingAheadChangesNoAnswer(t *testing.T) {
	coder := &signature.Coder{Feed: "one"}
	genuine := testenv.Must(sign(coder, payloadOf(13)))
	forged := af.New(0, bytes.Clone(genuine.Payload))
	forged.Payload[tag.HeaderSize] ^= 1
	stranger := ed25519.NewKeyFromSeed(bytes.Repeat([]byte{1}, ed25519.SeedSize)).Public().(ed25519.PublicKey)

	// The two have the same proof.
	ahead := signature.NewAhead("one", []ed25519.PublicKey{public})
	for _, added := range [][]af.Packet{{genuine}, {forged}, {genuine, forged}, {forged, genuine}, {af.New(0, nil)}} {
		for _, p := range added {
			ahead.Add(p.Header, testenv.Must(p.Append(nil)))
		}
		ahead.Check()
		s, _ := signature.Find(genuine)
		byStranger := coder.Verify(testenv.Must(genuine.Append(nil)), s, stranger)
		if !verifies(coder, genuine) || verifies(coder, forged) || verifies(&signature.Coder{Feed: "two"}, genuine) || byStranger {
			t.Errorf("an answer is wrong after %v", added)
		}
		ahead.Forget()
	}
}
