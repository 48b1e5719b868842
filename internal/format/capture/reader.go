// Package capture reads the frames of pcap and pcapng files, and writes pcap.
package capture

import (
	"bufio"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"time"

	"github.com/gopacket/gopacket/layers"
	"github.com/gopacket/gopacket/pcapgo"
)

const (
	// MagicSize is how many bytes Recognise needs.
	MagicSize = 4

	magicNG = 0x0A0D0D0A
	// maxFrame is the largest snap length of tcpdump and Wireshark.
	maxFrame = 256 << 10
)

// Recognise reports whether a file that starts with head is a capture.
func Recognise(head []byte) bool {
	if len(head) < MagicSize {
		return false
	}
	switch binary.BigEndian.Uint32(head) {
	case magicNG, 0xA1B2C3D4, 0xD4C3B2A1, 0xA1B23C4D, 0x4D3CB2A1:
		return true
	default:
		return false
	}
}

// A Frame is what was captured of one packet.
type Frame struct {
	Time  time.Time
	Link  layers.LinkType
	Bytes []byte
}

// A Reader yields the frames of a capture.
type Reader struct {
	// OnDamage, if set, is told of each stretch of bytes that is skipped.
	OnDamage func(offset, size int64)

	source    scanner
	readFrame func() ([]byte, time.Time, layers.LinkType, error)
}

// NewReader reads the file header.
func NewReader(source io.Reader) (*Reader, error) {
	r := &Reader{}
	r.source = scanner{Reader: bufio.NewReaderSize(source, 2*maxFrame), onDamage: func(offset, size int64) {
		if r.OnDamage != nil {
			r.OnDamage(offset, size)
		}
	}}
	head, err := r.source.peek(MagicSize)
	switch {
	case err != nil:
		return nil, err
	case !Recognise(head):
		return nil, errors.New("not a capture")
	case binary.BigEndian.Uint32(head) == magicNG:
		return r, r.openNG()
	}
	file, err := newClassic(&r.source)
	if err != nil {
		return nil, err
	}
	r.readFrame = file.readFrame
	return r, nil
}

func (r *Reader) openNG() error {
	// Without this option, frames of all but the first link type vanish.
	options := pcapgo.NgReaderOptions{WantMixedLinkType: true}
	blocks := &io.LimitedReader{R: &blockFilter{scanner: &r.source, order: binary.LittleEndian}, N: maxIgnored}
	ng, err := pcapgo.NewNgReader(blocks, options)
	r.readFrame = func() ([]byte, time.Time, layers.LinkType, error) {
		blocks.N = maxIgnored
		frame, info, err := ng.ZeroCopyReadPacketData()
		if err != nil {
			return nil, time.Time{}, 0, err
		}
		link, _ := info.AncillaryData[0].(layers.LinkType)
		return frame, info.Timestamp, link, nil
	}
	return err
}

// Offset returns how far the file has been read: after an error, up to the frame
// that caused it.
func (r *Reader) Offset() int64 { return r.source.offset }

// Next returns the next frame, whose bytes last until the next call. The
// error is io.EOF at a clean end and io.ErrUnexpectedEOF in a cut frame.
func (r *Reader) Next() (f Frame, err error) {
	defer func() {
		// On 32-bit machines the library takes a huge length for a negative one.
		if p := recover(); p != nil {
			err = fmt.Errorf("impossible frame length: %v", p)
		}
	}()
	f.Bytes, f.Time, f.Link, err = r.readFrame()
	return f, err
}
