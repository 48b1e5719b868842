package capture

import (
	"encoding/binary"
	"errors"
)

const (
	// maxDescriptions is the most bytes of interface descriptions in one section.
	maxDescriptions = 1 << 20
	// maxIgnored is the largest block that is passed over, and the most that the
	// library may read for one frame, whatever lengths its options claim.
	maxIgnored = 16 << 20

	smallestBlock = 12
	// The types of block, other than magicNG, that reading frames needs.
	descriptionBlock, oldFrameBlock, simpleFrameBlock, frameBlock = 1, 2, 3, 6
)

// A blockFilter passes on only whole pcapng blocks that reading frames needs. The
// library keeps every interface, name and secret that it meets, without limit.
type blockFilter struct {
	*scanner
	order        binary.ByteOrder
	left         []byte // of the block that is being passed on
	descriptions int
}

func (f *blockFilter) Read(b []byte) (int, error) {
	for len(f.left) == 0 {
		if err := f.nextBlock(); err != nil {
			return 0, err
		}
	}
	n := copy(b, f.left)
	f.left = f.left[n:]
	return n, nil
}

var errBadBlock = errors.New("damaged block")

// peekBlock returns a block whose two lengths agree. One too large to look at comes
// as its size alone, if it is of no use anyway.
func (f *blockFilter) peekBlock() (block []byte, size int, order binary.ByteOrder, err error) {
	const byteOrderMark = 0x1A2B3C4D
	head, err := f.peek(smallestBlock)
	if err != nil {
		return nil, 0, nil, err
	}
	order = f.order
	if binary.BigEndian.Uint32(head) == magicNG {
		order = binary.LittleEndian
		if binary.BigEndian.Uint32(head[8:]) == byteOrderMark {
			order = binary.BigEndian
		}
	}
	length := order.Uint32(head[4:])
	size = int(length)
	switch {
	case length < smallestBlock || length%4 != 0 || length > maxIgnored || size > f.Size() && isNeeded(order.Uint32(head)):
		return nil, 0, nil, errBadBlock
	case size > f.Size():
		return nil, size, order, nil
	}
	block, err = f.peek(size)
	if err == nil && (order.Uint32(block[size-4:]) != length || !holdsItsFrame(block, order)) {
		err = errBadBlock
	}
	return block, size, order, err
}

// holdsItsFrame checks the length by which the library allocates.
func holdsItsFrame(block []byte, order binary.ByteOrder) bool {
	const capturedAt, overhead = 20, 32
	switch order.Uint32(block) {
	case frameBlock, oldFrameBlock:
		return len(block) >= overhead && order.Uint32(block[capturedAt:]) <= uint32(len(block)-overhead)
	case simpleFrameBlock:
		return order.Uint32(block[8:]) <= maxFrame
	default:
		return true
	}
}

func isNeeded(kind uint32) bool {
	return kind == magicNG || kind == descriptionBlock || kind == oldFrameBlock || kind == simpleFrameBlock || kind == frameBlock
}

func (f *blockFilter) atBlock() bool {
	if head, err := f.Peek(4); err != nil || !isNeeded(f.order.Uint32(head)) {
		return false
	}
	_, _, _, err := f.peekBlock()
	return err == nil
}

func (f *blockFilter) nextBlock() error {
	block, size, order, err := f.peekBlock()
	if errors.Is(err, errBadBlock) {
		return f.search(f.atBlock)
	}
	if err != nil {
		return err
	}
	f.order = order
	if block != nil && isNeeded(order.Uint32(block)) {
		f.left = block
		switch order.Uint32(block) {
		case magicNG:
			f.descriptions = 0
		case descriptionBlock:
			// The library allocates the snap length, too.
			if snap := block[min(12, size):]; len(snap) >= 4 && order.Uint32(snap) > maxFrame {
				order.PutUint32(snap, maxFrame)
			}
			f.descriptions += size
			if f.descriptions > maxDescriptions {
				return errors.New("more than 1 MiB of interface descriptions")
			}
		}
	}
	return f.skip(size)
}
