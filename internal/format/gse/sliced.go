package gse

import "github.com/dcp/dcp/internal/fault"

// In the high efficiency mode of DVB-S2X (GSE-HEM, ETSI EN 302 307-2), packets run on from one
// frame of a stream into its next. SYNCD says where the first one begins.

// noPacketStart is the SYNCD of a frame that lies wholly within one packet.
const noPacketStart = 0xFFFF

func isSliced(frame []byte) bool { return frame[0]>>6 == formatHEM }

// firstPacket returns where in the data field a packet first begins, which may be past its end.
func firstPacket(frame []byte) int { return int(number(frame[7:])) / 8 }

// readSliced takes a data field, or the start of one.
func (d *Decoder) readSliced(isi int, field []byte, first int) {
	first = min(first, len(field))
	joined := d.sliced[isi]
	joined = append(joined, field[:first]...)
	d.dropSliced(isi)
	switch {
	case len(joined) == first: // nothing had begun
		if first > 0 && d.joined[isi+1] {
			d.OnFault(isi, fault.BadGSE)
		}
	case len(joined) == packetSize(joined):
		d.readPackets(isi, joined)
	case len(joined) < packetSize(joined) && first == len(field):
		d.keepSliced(isi, joined)
	default:
		d.OnFault(isi, fault.BadGSE)
	}
	rest := d.readPackets(isi, field[first:])
	if len(rest) > 0 {
		d.keepSliced(isi, append(joined[:0], rest...))
	}
}

func (d *Decoder) keepSliced(isi int, begun []byte) {
	if d.sliced == nil {
		d.sliced = map[int][]byte{}
	}
	d.sliced[isi] = begun
	d.slicedBytes += cap(begun)
}

func (d *Decoder) dropSliced(isi int) {
	d.slicedBytes -= cap(d.sliced[isi])
	delete(d.sliced, isi)
}

// beginsWithIP reports whether the first packet that begins in a sliced frame is the start of
// an IP datagram.
func beginsWithIP(frame []byte) bool {
	const typeIPv4, typeIPv6, fragmentFields = 0x0800, 0x86DD, 1 + totalSize
	packet := frame[min(HeaderSize+firstPacket(frame), len(frame)):]
	if len(packet) < packetHeaderSize+fragmentFields+2 || packet[0]&startBit == 0 {
		return false
	}
	etherType := number(packet[packetHeaderSize:])
	if packet[0]&endBit == 0 {
		etherType = number(packet[packetHeaderSize+fragmentFields:])
	}
	return etherType == typeIPv4 || etherType == typeIPv6
}
