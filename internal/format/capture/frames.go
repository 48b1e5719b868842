package capture

import (
	"bufio"
	"encoding/binary"
	"errors"
	"io"
	"time"

	"github.com/gopacket/gopacket/layers"
)

// A scanner is a file that can be searched for the next frame after damage.
type scanner struct {
	*bufio.Reader
	offset   int64
	onDamage func(offset, size int64)
}

func (s *scanner) skip(n int) error {
	n, err := s.Discard(n)
	s.offset += int64(n)
	return unexpected(err)
}

// peek fails with io.EOF only at the very end of the file.
func (s *scanner) peek(n int) ([]byte, error) {
	b, err := s.Peek(n)
	if len(b) > 0 {
		err = unexpected(err)
	}
	return b, err
}

func unexpected(err error) error {
	if errors.Is(err, io.EOF) {
		return io.ErrUnexpectedEOF
	}
	return err
}

// search skips damage up to where found reports true, or to the end of the file.
func (s *scanner) search(found func() bool) (err error) {
	start := s.offset
	for err = s.skip(1); err == nil && !found(); {
		err = s.skip(1)
	}
	s.onDamage(start, s.offset-start)
	if errors.Is(err, io.ErrUnexpectedEOF) {
		return nil
	}
	return err
}

const fileHeaderSize, frameHeaderSize = 24, 16

// A classic reads a pcap file. The library's reader cannot go on after damage.
type classic struct {
	*scanner
	order   binary.ByteOrder
	tick    time.Duration
	link    layers.LinkType
	seconds int64 // of the last frame, or -1
}

func newClassic(s *scanner) (*classic, error) {
	const microseconds, nanoseconds = 0xA1B2C3D4, 0xA1B23C4D
	header, err := s.peek(fileHeaderSize)
	if err != nil {
		return nil, err
	}
	c := &classic{scanner: s, order: binary.LittleEndian, tick: time.Microsecond, seconds: -1}
	if header[0] == microseconds>>24 {
		c.order = binary.BigEndian
	}
	if c.order.Uint32(header) == nanoseconds {
		c.tick = time.Nanosecond
	}
	c.link = layers.LinkType(c.order.Uint32(header[20:]))
	return c, s.skip(fileHeaderSize)
}

// sizeAt returns the size of a frame with its header, or 0 if that is impossible.
func (c *classic) sizeAt(header []byte) int {
	captured, original := c.order.Uint32(header[8:]), c.order.Uint32(header[12:])
	if captured == 0 || captured > original || original > maxFrame || time.Duration(c.order.Uint32(header[4:]))*c.tick > time.Second {
		return 0
	}
	return frameHeaderSize + int(captured)
}

// atFrame asks more of a header than sizeAt does, since frames have no sync word.
func (c *classic) atFrame() bool {
	const week = 7 * 24 * 3600
	header, err := c.Peek(frameHeaderSize)
	if err != nil {
		return false
	}
	size, step := c.sizeAt(header), int64(c.order.Uint32(header))-c.seconds
	if size == 0 || c.seconds >= 0 && (step < -week || step > week) {
		return false
	}
	b, err := c.Peek(size + frameHeaderSize)
	return err == nil && c.sizeAt(b[size:]) != 0 || err != nil && len(b) >= size
}

func (c *classic) readFrame() ([]byte, time.Time, layers.LinkType, error) {
	for {
		header, err := c.peek(frameHeaderSize)
		if err != nil {
			return nil, time.Time{}, 0, err
		}
		if size := c.sizeAt(header); size != 0 {
			b, err := c.peek(size)
			if err != nil {
				return nil, time.Time{}, 0, err
			}
			c.seconds = int64(c.order.Uint32(b))
			return b[frameHeaderSize:], time.Unix(c.seconds, int64(c.order.Uint32(b[4:]))*int64(c.tick)), c.link, c.skip(size)
		}
		if err := c.search(c.atFrame); err != nil {
			return nil, time.Time{}, 0, err
		}
	}
}
