package mdi

import (
	"strings"

	"github.com/dcp/dcp/internal/arith/bitfield"
	"github.com/dcp/dcp/pkg/tag"
)

// Reception is what a monitoring receiver reports of one frame in RSCI
// (ETSI TS 102 349). What it does not report is nil, empty or zero.
type Reception struct {
	Receiver    string
	FrequencyHz uint32
	// Status says which stages of decoding succeeded.
	Status *ReceptionStatus
	// Signal is in dBµV. MER and WeightedMER are those of the MSC, and FACMER is
	// the weighted one of the FAC, in dB. Doppler is the spread in Hz.
	Signal, MER, WeightedMER, FACMER, Doppler *float64
	// Delay is the window, in ms, that holds the largest share of the energy reported.
	Delay                       *float64
	AudioFrames, BadAudioFrames int
}

// ReceptionStatus is the rsta item. True is good.
type ReceptionStatus struct{ Sync, FAC, SDC, Audio bool }

// ReadReception returns the reception values among items, and passes over the others.
func ReadReception(items ...tag.Item) (r Reception) {
	const maxAudioFrames = 40
	for _, it := range items {
		fields := bitfield.At(it.Value, 0)
		fixedPoint := func() *float64 { return new(float64(fields.Signed(16)) / 256) }
		switch name := it.Name; {
		case it.Bits == 0:
		case name == "rinf":
			r.Receiver = strings.TrimRight(string(it.Value), " \x00")
		case name == "rfre" && it.Bits == 32:
			r.FrequencyHz = uint32(fields.Int64(32))
		case name == "rsta" && it.Bits == 32:
			r.Status = &ReceptionStatus{Sync: fields.Int(8) == 0, FAC: fields.Int(8) == 0, SDC: fields.Int(8) == 0, Audio: fields.Int(8) == 0}
		case name == "rdbv" && it.Bits%16 == 0:
			r.Signal = fixedPoint() // the first, if the receiver sends several
		case name == "rmer" && it.Bits == 16:
			r.MER = fixedPoint()
		case name == "rwmm" && it.Bits == 16:
			r.WeightedMER = fixedPoint()
		case name == "rwmf" && it.Bits == 16:
			r.FACMER = fixedPoint()
		case name == "rdop" && it.Bits == 16:
			r.Doppler = fixedPoint()
		case name == "rdel" && it.Bits%24 == 0:
			fields.Skip(fields.Left() - 16)
			r.Delay = fixedPoint()
		case name == "rafs" && it.Bits == 8+maxAudioFrames:
			r.AudioFrames, r.BadAudioFrames = min(fields.Int(8), maxAudioFrames), 0
			for range r.AudioFrames {
				r.BadAudioFrames += fields.Int(1)
			}
		}
	}
	return r
}
