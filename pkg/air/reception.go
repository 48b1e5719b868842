package air

import (
	"cmp"
	"math"

	"github.com/dcp/dcp/pkg/mdi"
)

// A ReceptionSummary sums up the frames of an RSCI feed. Its JSON fields are promises.
type ReceptionSummary struct {
	Receiver    string `json:"receiver,omitempty"`
	FrequencyHz uint32 `json:"frequency_hz,omitempty"`
	// Frames counts those with a status, and the next four those in which that stage was good.
	Frames    int64 `json:"frames"`
	SyncGood  int64 `json:"sync_ok"`
	FACGood   int64 `json:"fac_ok"`
	SDCGood   int64 `json:"sdc_ok"`
	AudioGood int64 `json:"audio_ok"`

	AudioFrames    int64 `json:"audio_frames"`
	BadAudioFrames int64 `json:"bad_audio_frames"`

	Signal      Range `json:"signal_dbuv,omitzero"`
	MER         Range `json:"mer_db,omitzero"`
	WeightedMER Range `json:"weighted_mer_db,omitzero"`
	Doppler     Range `json:"doppler_hz,omitzero"`
	Delay       Range `json:"delay_ms,omitzero"`
}

// A Range sums up a reception value.
type Range struct {
	Count int64   `json:"count"`
	Least float64 `json:"min"`
	Mean  float64 `json:"mean"`
	Most  float64 `json:"max"`
}

func (r *Range) add(value *float64) {
	if value == nil {
		return
	}
	if r.Count == 0 {
		r.Least, r.Most = *value, *value
	}
	r.Count++
	r.Least, r.Most = min(r.Least, *value), max(r.Most, *value)
	r.Mean += (*value - r.Mean) / float64(r.Count)
}

func (s *ReceptionSummary) add(r mdi.Reception) {
	s.Receiver, s.FrequencyHz = cmp.Or(r.Receiver, s.Receiver), cmp.Or(r.FrequencyHz, s.FrequencyHz)
	if r.Status != nil {
		s.Frames++
		s.SyncGood += oneIf(r.Status.Sync)
		s.FACGood += oneIf(r.Status.FAC)
		s.SDCGood += oneIf(r.Status.SDC)
		s.AudioGood += oneIf(r.Status.Audio)
	}
	s.AudioFrames += int64(r.AudioFrames)
	s.BadAudioFrames += int64(r.BadAudioFrames)
	s.Signal.add(r.Signal)
	s.MER.add(r.MER)
	s.WeightedMER.add(r.WeightedMER)
	s.Doppler.add(r.Doppler)
	s.Delay.add(r.Delay)
}

func oneIf(good bool) int64 {
	if good {
		return 1
	}
	return 0
}

// Reception returns nil unless the feed is RSCI.
func (f *Feed) Reception() *ReceptionSummary {
	if f.protocol != mdi.ProtocolRSCI {
		return nil
	}
	summary := f.reception
	for _, r := range []*Range{&summary.Signal, &summary.MER, &summary.WeightedMER, &summary.Doppler, &summary.Delay} {
		for _, value := range []*float64{&r.Least, &r.Mean, &r.Most} {
			*value = math.Round(*value*100) / 100
		}
	}
	return &summary
}
