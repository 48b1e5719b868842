package protocol

import (
	"bytes"
	"cmp"
	"slices"
	"time"
)

const (
	handshakeSize = 48
	// A caller's first packet has the version of UDT, from which SRT stems.
	versionUDT = 4
	versionSRT = 5
	// udtDatagrams and srtMagic are the extension field of an induction and of its answer.
	udtDatagrams = 2
	srtMagic     = 0x4A17
	// libraryVersion is the release of libsrt whose features are announced: 1.4.1.
	libraryVersion = 0x010401
	// minMTU is libsrt's limit.
	minMTU = 76
)

// The steps of a handshake. A Refusal takes their place.
const (
	stepRendezvous = 0
	stepInduction  = 1
	stepConclusion = 0xFFFFFFFF
)

// The types of extension.
const (
	extRequest     = 1
	extResponse    = 2
	extKeyRequest  = 3
	extKeyResponse = 4
	extStreamID    = 5
	extCongestion  = 6
	extFilter      = 7
	extGroup       = 8
)

// The extension field of a conclusion says which extensions follow.
const (
	hasOptions  = 1
	hasKeys     = 2
	hasStreamID = 4
)

const (
	// liveFlags are timed delivery both ways, encryption, dropping what is too late, repeated
	// loss reports, and the mark on a resent packet. gosrt demands them all.
	liveFlags  = 0x3F
	streamFlag = 0x40
)

// A handshake is the body of the packets that make a connection.
type handshake struct {
	version        uint32
	keyLength      int // in bytes, or 0
	extensionField uint16
	numbering      numbering
	mtu, window    uint32
	step           uint32
	socket         uint32 // of the end that sends this
	cookie         uint32

	// options is extRequest or extResponse, if the latencies are there.
	options                     uint32
	receiveLatency, peerLatency time.Duration
	keyMaterial                 []byte
	streamID                    string
	// unsupported is 0 unless the peer asks for what is not built.
	unsupported Refusal
}

// parseHandshake returns the key material as a view.
func parseHandshake(body []byte) (h handshake, ok bool) {
	if len(body) < handshakeSize {
		return h, false
	}
	h = handshake{
		version: word(body, 0), keyLength: int(word(body, 1)>>16) * 8, extensionField: uint16(word(body, 1)),
		numbering: numbering(word(body, 2) & sequenceMask), mtu: word(body, 3), window: word(body, 4),
		step: word(body, 5), socket: word(body, 6), cookie: word(body, 7),
	}
	if h.step != stepConclusion || h.version != versionSRT {
		return h, true
	}
	for rest := body[handshakeSize:]; len(rest) >= 4; {
		kind, end := word(rest, 0)>>16, 4+4*int(word(rest, 0)&0xFFFF)
		if end > len(rest) {
			h.unsupported = refusedMalformed
			break
		}
		h.readExtension(kind, rest[4:end])
		rest = rest[end:]
	}
	return h, true
}

func (h *handshake) readExtension(kind uint32, content []byte) {
	switch kind {
	case extRequest, extResponse:
		if len(content) < 12 {
			return
		}
		h.options = kind
		h.receiveLatency = time.Duration(word(content, 2)>>16) * time.Millisecond
		h.peerLatency = time.Duration(word(content, 2)&0xFFFF) * time.Millisecond
		if word(content, 1)&streamFlag != 0 {
			h.unsupported = refusedStreamMode
		}
	case extKeyRequest, extKeyResponse:
		h.keyMaterial = content
	case extStreamID:
		h.streamID = textOf(content)
	case extCongestion:
		if textOf(content) != "live" {
			h.unsupported = refusedFileMode
		}
	case extFilter:
		h.unsupported = refusedFilter
	case extGroup:
		h.unsupported = refusedGroup
	}
}

// refusal returns why no connection can follow from a conclusion, or 0.
func (h handshake) refusal() Refusal {
	switch {
	case h.version != versionSRT:
		return refusedVersion
	case h.options == 0 || h.mtu < minMTU || h.window == 0:
		return cmp.Or(h.unsupported, refusedMalformed)
	default:
		return h.unsupported
	}
}

// packet returns the handshake as a datagram.
func (h handshake) packet(timestamp, to uint32) []byte {
	var extensions []byte
	field := uint32(h.extensionField)
	add := func(flag, kind uint32, content []byte) {
		if len(content) > 0 {
			field |= flag
			extensions = append(appendWords(extensions, kind<<16|uint32(len(content)/4)), content...)
		}
	}
	if h.options != 0 {
		latencies := uint32(h.receiveLatency.Milliseconds()<<16 | h.peerLatency.Milliseconds())
		add(hasOptions, h.options, appendWords(nil, libraryVersion, liveFlags, latencies))
		add(hasStreamID, extStreamID, swapWords([]byte(h.streamID)))
		add(hasKeys, h.options-extRequest+extKeyRequest, h.keyMaterial)
	}
	body := appendWords(nil, h.version, uint32(h.keyLength/8)<<16|field, uint32(h.numbering), h.mtu, h.window, h.step, h.socket, h.cookie)
	body = appendWords(body, 0, 0, 0, 0) // the peer's address, which libsrt only displays
	return header{first: uint32(controlHandshake), timestamp: timestamp, socket: to}.append(nil, append(body, extensions...))
}

// swapWords pads a text to whole words, and reverses each. That is how SRT sends text.
func swapWords(text []byte) []byte {
	swapped := make([]byte, (len(text)+3)/4*4)
	copy(swapped, text)
	for w := range slices.Chunk(swapped, 4) {
		slices.Reverse(w)
	}
	return swapped
}

func textOf(content []byte) string { return string(bytes.TrimRight(swapWords(content), "\x00")) }
