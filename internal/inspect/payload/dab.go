package payload

import (
	"fmt"
	"iter"
	"slices"
	"strings"
	"time"
	"unicode/utf16"

	"github.com/dcp/dcp/internal/arith/crc16"
	"github.com/dcp/dcp/pkg/tag"
)

const (
	periodDAB     = 24 * time.Millisecond
	ediModulus    = 5000
	maxSubchannel = 64
	lastAddress   = 863
	fibSize       = 32
	// noError is the value of STAT in a sound frame.
	noError = 0xFF
)

// A deti is the management item of an EDI frame (ETSI TS 102 693 clause 5.1.3).
type deti struct {
	countHigh, countLow, status, mode, phase, mnsc int
	hasMNSC                                        bool
	stamp                                          Stamp
	fic                                            []byte
	// wantBits is the length that the flags call for. If the item has another,
	// the stamp and the FIC are left out.
	wantBits uint32
}

func parseDETI(it tag.Item) (d deti, ok bool) {
	const fixedSize, stampSize, reservedSize, ticksPerSecond, modeIII = 6, 8, 3, 16_384_000, 3
	r := bits{b: it.Value}
	hasStamp, hasFIC, hasReserved := r.flag(), r.flag(), r.flag()
	d.countHigh, d.countLow, d.status, d.mode, d.phase = r.small(5), r.small(8), r.small(8), r.small(2), r.small(3)
	r.skip(2)
	d.hasMNSC, d.mnsc = !r.flag(), r.small(16)

	ficAt := fixedSize
	if hasStamp {
		ficAt += stampSize
	}
	ficEnd := ficAt
	if hasFIC {
		ficEnd += 3 * fibSize
		if d.mode == modeIII {
			ficEnd += fibSize
		}
	}
	d.wantBits = 8 * uint32(ficEnd)
	if hasReserved {
		d.wantBits += 8 * reservedSize
	}
	if it.Bits != d.wantBits {
		return d, false
	}
	if hasStamp {
		s := Stamp{Leap: r.take(8), Seconds: r.take(32), Fraction: time.Duration(r.take(24)) * time.Second / ticksPerSecond}
		s.Valid, s.Relative = s.Fraction < time.Second, s.Seconds == 0
		d.stamp = s
	}
	d.fic = it.Value[ficAt:ficEnd]
	return d, true
}

func (d deti) counter() int       { return 250*d.countHigh + d.countLow }
func (d deti) counterValid() bool { return d.countHigh < 20 && d.countLow < 250 }
func (d deti) modeName() string   { return pick(d.mode, "IV", "I", "II", "III") }

// An est is one sub-channel of an EDI frame (clause 5.1.5).
type est struct{ id, address, protection, size int }

// estNumber returns n for the item est<n>. A name such as "esto" is not one.
func estNumber(name string) (n int, ok bool) {
	return int(name[3]), name[:3] == "est" && name[3] <= maxSubchannel
}

func parseEST(it tag.Item) (e est, ok bool) {
	r := bits{b: it.Value}
	return est{id: r.small(6), address: r.small(10), protection: r.small(6), size: len(it.Value) - 3}, it.Bits%64 == 24
}

func (e est) protectionName() string {
	const equal = 0x20
	if e.protection&equal == 0 {
		return fmt.Sprintf("UEP %d", e.protection&7+1)
	}
	return fmt.Sprintf("EEP %d-%s", e.protection&3+1, pick(e.protection>>2&7, "A", "B"))
}

// badFIBs counts the blocks of a FIC that fail their CRC.
func badFIBs(fic []byte) (n int) {
	for fib := range slices.Chunk(fic, fibSize) {
		if !crc16.Valid(fib) {
			n++
		}
	}
	return n
}

// A figLabel is the label of an ensemble or a service (ETSI EN 300 401, FIG type 1).
type figLabel struct {
	ensemble bool
	id       uint32
	charset  byte
	raw      [16]byte
}

// figLabels yields the labels in the sound blocks of a FIC.
func figLabels(fic []byte) iter.Seq[figLabel] {
	const labelType, endMarker = 1, 0xFF
	return func(yield func(figLabel) bool) {
		for fib := range slices.Chunk(fic, fibSize) {
			for figs := fib[:fibSize-2]; len(figs) > 0 && figs[0] != endMarker; {
				size := 1 + int(figs[0]&0x1F)
				if size > len(figs) {
					break
				}
				if figs[0]>>5 == labelType && crc16.Valid(fib) {
					if label, ok := parseFIGLabel(figs[1:size]); ok && !yield(label) {
						return
					}
				}
				figs = figs[size:]
			}
		}
	}
}

func parseFIGLabel(body []byte) (l figLabel, ok bool) {
	const ensemble, programme, data, shortFormSize = 0, 1, 5, 2
	r := bits{b: body}
	l.charset = byte(r.take(4))
	otherEnsemble, extension, idSize := r.flag(), r.small(3), 2
	if extension == data {
		idSize = 4
	}
	if otherEnsemble || extension > programme && extension != data || len(body) != 1+idSize+len(l.raw)+shortFormSize {
		return l, false
	}
	l.ensemble, l.id = extension == ensemble, uint32(r.take(8*idSize))
	copy(l.raw[:], body[1+idSize:])
	return l, true
}

// ebuLatin is the Complete EBU Latin based repertoire of ETSI TS 101 756.
var ebuLatin = []rune("\x00ĘĮŲĂĖĎȘȚĊ\n\vĠĹŻŃąęįųăėďșțċŇĚġĺż\x1f" +
	" !\"#ł%&'()*+,-./0123456789:;<=>?" +
	"@ABCDEFGHIJKLMNOPQRSTUVWXYZ[Ů]Ł_" +
	"Ąabcdefghijklmnopqrstuvwxyz«ů»ĽĦ" +
	"áàéèíìóòúùÑÇŞß¡Ÿâäêëîïôöûüñçşğıÿ" +
	"ĶŅ©ĢĞěňőŐ€£$ĀĒĪŪķņĻģļİńűŰ¿ľ°āēīū" +
	"ÁÀÉÈÍÌÓÒÚÙŘČŠŽÐĿÂÄÊËÎÏÔÖÛÜřčšžđŀ" +
	"ÃÅÆŒŷÝÕØÞŊŔĆŚŹŤðãåæœŵýõøþŋŕćśźťħ")

func (l figLabel) text() string {
	const ebu, ucs2 = 0, 6
	var characters []rune
	switch l.charset {
	case ebu:
		for _, b := range l.raw {
			characters = append(characters, ebuLatin[b])
		}
	case ucs2:
		var units []uint16
		for pair := range slices.Chunk(l.raw[:], 2) {
			units = append(units, uint16(pair[0])<<8|uint16(pair[1]))
		}
		characters = utf16.Decode(units)
	default:
		return trimLabel(string(l.raw[:]))
	}
	return trimLabel(string(characters))
}

func trimLabel(text string) string { return strings.TrimRight(text, " \x00") }
