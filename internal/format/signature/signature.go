// Package signature signs TAG packets with Ed25519, and checks them. The signature
// travels in a *dmy item, which docs/security.md specifies.
package signature

import (
	"bytes"
	"crypto/ed25519"
	"crypto/sha256"
	"encoding/binary"
	"encoding/hex"
	"errors"
	"time"

	"github.com/dcp/dcp/pkg/af"
	"github.com/dcp/dcp/pkg/tag"
)

const (
	// Size is what a signature adds to a packet. As a power of two it keeps any alignment.
	Size = tag.HeaderSize + fieldsSize + ed25519.SignatureSize
	// MaxFeedName is the longest name of a feed, in bytes.
	MaxFeedName = 255

	marker     = "DCP-SIG1"
	context    = "DCP signed feed 1\x00"
	fieldsSize = 56
	// itemStart is the name, the length in bits and the marker.
	itemStart = tag.NameDummy + "\x00\x00\x03\xC0" + marker
	// revisionAt is the place in an AF header of the CRC flag and the revision. The
	// payload type follows.
	revisionAt = 8
	crcFlag    = 0x80
)

// ErrNotTAG is for a packet that has no place for a signature.
var ErrNotTAG = errors.New("only a well-formed TAG packet can be signed")

// An ID stands for a public key or the name of a feed: the start of its SHA-256.
type ID [8]byte

// IDOf returns the ID of a key's 32 bytes, or of a name.
func IDOf(b []byte) ID {
	sum := sha256.Sum256(b)
	return ID(sum[:len(ID{})])
}

func (id ID) String() string { return hex.EncodeToString(id[:]) }

// A Run is chosen at random each time that a signer starts.
type Run [16]byte

// Fields are what a signature says of its packet.
type Fields struct {
	Key, Feed ID
	Time      time.Time
	Run       Run
	Counter   uint64
}

func (f Fields) append(dst []byte) []byte {
	dst = append(dst, marker...)
	dst = append(dst, f.Key[:]...)
	dst = append(dst, f.Feed[:]...)
	dst = binary.BigEndian.AppendUint64(dst, uint64(f.Time.UnixMicro()))
	dst = append(dst, f.Run[:]...)
	return binary.BigEndian.AppendUint64(dst, f.Counter)
}

// A Signed is a payload taken apart at its signature. Its slices are views.
type Signed struct {
	Fields
	// Items and Padding together are the payload as it was before signing.
	Items, Padding []byte
	fields, proof  []byte
}

// lastItem returns where the last item of a payload starts, and where the padding does.
func lastItem(payload []byte) (start, end int, ok bool) {
	for len(payload)-end > tag.MaxPadding {
		bits := uint64(binary.BigEndian.Uint32(payload[end+tag.HeaderSize/2:]))
		size := tag.HeaderSize + (bits+7)/8
		if size > uint64(len(payload)-end) {
			return 0, 0, false
		}
		start = end
		end += int(size)
	}
	return start, end, true
}

// Find takes a packet's payload apart, if its last item is a signature. It checks nothing.
func Find(p af.Packet) (Signed, bool) {
	start, end, ok := lastItem(p.Payload)
	item := p.Payload[start:end]
	if !ok || p.Type != af.TypeTAG || !bytes.HasPrefix(item, []byte(itemStart)) {
		return Signed{}, false
	}
	fields := item[tag.HeaderSize:][:fieldsSize]
	return Signed{
		Fields: Fields{
			Key:     ID(fields[8:16]),
			Feed:    ID(fields[16:24]),
			Time:    time.UnixMicro(int64(binary.BigEndian.Uint64(fields[24:]))).UTC(),
			Run:     Run(fields[32:48]),
			Counter: binary.BigEndian.Uint64(fields[48:]),
		},
		Items: p.Payload[:start], Padding: p.Payload[end:],
		fields: fields, proof: item[tag.HeaderSize+fieldsSize:],
	}, true
}

// AppendOriginal adds the payload without its signature to dst.
func (s Signed) AppendOriginal(dst []byte) []byte {
	return append(append(dst, s.Items...), s.Padding...)
}

// A Coder signs and checks the packets of one feed. It keeps buffers between calls, so
// only one goroutine may use it at a time.
type Coder struct {
	Feed    string
	message []byte
}

// compose returns what is signed. wire is the AF packet, of which it reads the header.
func (c *Coder) compose(wire []byte, s Signed) []byte {
	m := c.message[:0]
	m = append(m, context...)
	m = append(m, byte(len(c.Feed)))
	m = append(m, c.Feed...)
	m = append(m, s.fields...)
	m = append(m, wire[revisionAt]&^crcFlag, wire[revisionAt+1])
	c.message = s.AppendOriginal(m)
	return c.message
}

// AppendSigned adds to dst the payload of p, whose bytes are wire, with a signature in
// place of any that it has. It fills in Key and Feed itself.
func (c *Coder) AppendSigned(dst []byte, p af.Packet, wire []byte, key ed25519.PrivateKey, f Fields) ([]byte, error) {
	s, signed := Find(p)
	if !signed {
		_, end, ok := lastItem(p.Payload)
		if !ok || p.Type != af.TypeTAG {
			return dst, ErrNotTAG
		}
		s = Signed{Items: p.Payload[:end], Padding: p.Payload[end:]}
	}
	f.Key = IDOf(key[ed25519.SeedSize:])
	f.Feed = IDOf([]byte(c.Feed))
	dst = append(dst, s.Items...)
	dst = append(dst, itemStart[:tag.HeaderSize]...)
	dst = f.append(dst)
	s.fields = dst[len(dst)-fieldsSize:]
	dst = append(dst, ed25519.Sign(key, c.compose(wire, s))...)
	return append(dst, s.Padding...), nil
}

// Verify reports whether the key has signed the packet for this feed.
func (c *Coder) Verify(wire []byte, s Signed, key ed25519.PublicKey) bool {
	return verify(key, c.compose(wire, s), proof(s.proof))
}
