package capture

import (
	"bufio"
	"encoding/binary"
	"errors"
	"io"
)

// maxDescriptions is the most bytes of interface descriptions in one section.
const maxDescriptions = 1 << 20

// A blockFilter passes on only the pcapng blocks that reading frames needs. The
// library keeps every interface, name and secret that it meets, without limit.
type blockFilter struct {
	source       *bufio.Reader
	order        binary.ByteOrder
	left         int64 // of the block that is being passed on
	descriptions int64
}

func (f *blockFilter) Read(b []byte) (int, error) {
	for f.left == 0 {
		if err := f.nextBlock(); err != nil {
			return 0, err
		}
	}
	n, err := f.source.Read(b[:min(int64(len(b)), f.left)])
	f.left -= int64(n)
	return n, unexpected(err)
}

func unexpected(err error) error {
	if errors.Is(err, io.EOF) {
		return io.ErrUnexpectedEOF
	}
	return err
}

func (f *blockFilter) nextBlock() error {
	const (
		smallest, byteOrderMark                   = 12, 0x1A2B3C4D
		description, oldFrame, simpleFrame, frame = 1, 2, 3, 6
	)
	head, err := f.source.Peek(smallest)
	if len(head) == 0 {
		return err
	}
	if err != nil {
		return unexpected(err)
	}
	if binary.BigEndian.Uint32(head) == magicNG {
		f.order, f.descriptions = binary.LittleEndian, 0
		if binary.BigEndian.Uint32(head[8:]) == byteOrderMark {
			f.order = binary.BigEndian
		}
	}
	size := int64(f.order.Uint32(head[4:]))
	if size < smallest {
		return errors.New("impossible block length")
	}
	switch f.order.Uint32(head) {
	case description:
		if f.descriptions += size; f.descriptions > maxDescriptions {
			return errors.New("more than 1 MiB of interface descriptions")
		}
	case magicNG, oldFrame, simpleFrame, frame:
	default:
		_, err := io.CopyN(io.Discard, f.source, size)
		return unexpected(err)
	}
	f.left = size
	return nil
}
