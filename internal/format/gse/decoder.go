package gse

import (
	"github.com/dcp/dcp/internal/arith/crc32mpeg"
	"github.com/dcp/dcp/internal/fault"
)

const (
	// maxHeld is the most bytes of unfinished datagrams, of which each costs
	// partialCost besides. Past it the older half goes.
	maxHeld, partialCost = 4 << 20, 128

	startBit, endBit = 0x80, 0x40
	packetHeaderSize = 2
	totalSize        = 2
	// maxPartial is the most that the total length can say, with that field and the CRC.
	maxPartial = totalSize + 0xFFFF + crc32mpeg.Size
)

var labelSizes = [4]int{6, 3, 0, 0}

// A Decoder takes the frames of one signal, whole or in pieces.
type Decoder struct {
	// OnDatagram gets a view.
	OnDatagram func(isi int, etherType uint16, datagram []byte)
	// OnFault has SingleStream for the ISI if that is unknown.
	OnFault func(isi int, cause fault.Cause)

	frame    []byte // empty unless more of it is awaited
	partials map[partialKey]*partial
	held     int
	begun    uint64
	// joined has the streams in which a datagram has begun. Before that, a
	// fragment without a start is no damage.
	joined [257]bool
	// sliced has the start of the packet that runs on into each stream's next frame.
	sliced      map[int][]byte
	slicedBytes int
}

type partialKey struct {
	isi int
	id  byte
}

// A partial has all that the CRC covers, from the total length on.
type partial struct {
	bytes []byte
	label int
	order uint64
}

// Held returns about how many bytes the Decoder holds.
func (d *Decoder) Held() int { return 2*d.held + d.slicedBytes + cap(d.frame) }

// Awaits reports whether a frame is unfinished.
func (d *Decoder) Awaits() bool { return len(d.frame) > 0 }

// Begin takes a frame or the start of one. Padding may follow it.
func (d *Decoder) Begin(b []byte) {
	d.Break()
	d.gather(b)
}

// Continue takes more of an unfinished frame.
func (d *Decoder) Continue(b []byte) {
	if d.Awaits() {
		d.gather(b)
	}
}

// Break says that the rest of an unfinished frame is lost. The packets that are whole
// in it are still read, unless a CRC was to cover them.
func (d *Decoder) Break() {
	frame := d.frame
	d.frame = frame[:0]
	if len(frame) < HeaderSize {
		return
	}
	d.OnFault(isiOf(frame), fault.BadBaseband)
	switch {
	case isSliced(frame):
		d.readSliced(isiOf(frame), frame[HeaderSize:], firstPacket(frame))
		d.dropSliced(isiOf(frame))
	case !hasCRC(frame):
		d.readPackets(isiOf(frame), frame[HeaderSize:])
	}
}

func (d *Decoder) gather(b []byte) {
	d.frame = append(d.frame, b[:min(len(b), maxFrame)]...)
	frame, size := d.frame, frameSize(d.frame)
	if len(frame) < max(size, HeaderSize) {
		return
	}
	d.frame = frame[:0]
	if size == 0 {
		d.OnFault(SingleStream, fault.BadBaseband)
		return
	}
	isi, field := isiOf(frame), frame[HeaderSize:size]
	if isSliced(frame) {
		d.readSliced(isi, field, firstPacket(frame))
		return
	}
	if hasCRC(frame) {
		if !crc32mpeg.Valid(field) {
			d.OnFault(isi, fault.BadBaseband)
			return
		}
		field = field[:len(field)-crc32mpeg.Size]
	}
	if len(d.readPackets(isi, field)) >= packetHeaderSize {
		d.OnFault(isi, fault.BadBaseband)
	}
}

func hasCRC(frame []byte) bool { return frame[6] == 1 }

func isiOf(frame []byte) int {
	const single = 0x20
	if frame[0]&single != 0 {
		return SingleStream
	}
	return int(frame[1])
}

// packetSize returns the size of the packet that b begins, as far as b tells.
func packetSize(b []byte) int {
	if len(b) < packetHeaderSize {
		return packetHeaderSize
	}
	return packetHeaderSize + int(number(b)&0x0FFF)
}

// readPackets returns the last packet if that is not whole.
func (d *Decoder) readPackets(isi int, field []byte) (cut []byte) {
	for len(field) > 0 && field[0]>>4 != 0 {
		size := packetSize(field)
		if size > len(field) {
			return field
		}
		flags, body := field[0], field[packetHeaderSize:size]
		field = field[size:]
		if flags&(startBit|endBit) == startBit|endBit {
			d.deliver(isi, body, labelSizes[flags>>4&3])
		} else if len(body) > 0 {
			d.readFragment(partialKey{isi, body[0]}, flags, body[1:])
		}
	}
	return nil
}

func (d *Decoder) deliver(isi int, b []byte, label int) {
	const firstEtherType = 0x0600 // below it are extensions
	if len(b) >= 2+label && number(b) >= firstEtherType {
		d.joined[isi+1] = true
		d.OnDatagram(isi, number(b), b[2+label:])
	}
}

func (d *Decoder) readFragment(key partialKey, flags byte, b []byte) {
	p := d.partials[key]
	if flags&startBit != 0 && len(b) >= totalSize {
		if p != nil {
			d.OnFault(key.isi, fault.BadGSE)
			d.forget(key)
		}
		p = d.begin(key, labelSizes[flags>>4&3])
	}
	if p == nil {
		if d.joined[key.isi+1] && flags&endBit != 0 {
			d.OnFault(key.isi, fault.BadGSE)
		}
		return
	}
	p.bytes = append(p.bytes, b...)
	d.held += len(b)
	// The CRC decides, and not the total length, which Newtec's EL170 gets wrong by 2.
	size := len(p.bytes)
	switch {
	case flags&endBit != 0 && size >= totalSize+crc32mpeg.Size && crc32mpeg.Valid(p.bytes):
		d.forget(key)
		d.deliver(key.isi, p.bytes[totalSize:size-crc32mpeg.Size], p.label)
	case flags&endBit != 0 || size > maxPartial:
		d.forget(key)
		d.OnFault(key.isi, fault.BadGSE)
	case d.held > maxHeld:
		d.makeRoom()
	}
}

func (d *Decoder) begin(key partialKey, label int) *partial {
	if d.partials == nil {
		d.partials = map[partialKey]*partial{}
	}
	d.begun++
	d.held += partialCost
	d.partials[key] = &partial{label: label, order: d.begun}
	return d.partials[key]
}

func (d *Decoder) forget(key partialKey) {
	d.held -= partialCost + len(d.partials[key].bytes)
	delete(d.partials, key)
}

func (d *Decoder) makeRoom() {
	for age := uint64(len(d.partials)); d.held > maxHeld/2; age /= 2 {
		for key, p := range d.partials {
			if d.begun-p.order >= age {
				d.forget(key)
				d.OnFault(key.isi, fault.BadGSE)
			}
		}
	}
}
