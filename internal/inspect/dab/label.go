package dab

import (
	"slices"
	"strings"
	"unicode/utf16"

	"github.com/dcp/dcp/internal/arith/bitfield"
)

// A Label is that of the ensemble or of a service.
type Label struct {
	Ensemble bool
	ID       uint32
	charset  byte
	raw      [16]byte
}

// Label decodes FIG 1/0, 1/1 and 1/5.
func (f FIG) Label() (l Label, ok bool) {
	const labelType, ensemble, programme, data, shortFormSize = 1, 0, 1, 5, 2
	r := bitfield.At(f, 0)
	if r.Int(3) != labelType {
		return l, false
	}
	r.Skip(5)
	l.charset = byte(r.Int(4))
	otherEnsemble, extension, idSize := r.Flag(), r.Int(3), 2
	if extension == data {
		idSize = 4
	}
	if otherEnsemble || extension > programme && extension != data || len(f) != 2+idSize+len(l.raw)+shortFormSize {
		return l, false
	}
	l.Ensemble, l.ID = extension == ensemble, uint32(r.Int64(8*idSize))
	copy(l.raw[:], f[2+idSize:])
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

// Text returns the label in UTF-8. One of another character set is left as it came.
func (l Label) Text() string {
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
