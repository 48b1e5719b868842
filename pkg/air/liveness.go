package air

import (
	"fmt"
	"slices"
	"time"

	"github.com/dcp/dcp/internal/inspect/dab"
	"github.com/dcp/dcp/pkg/mdi"
)

const (
	// deadAfter is for how long an audio service may go without a valid frame.
	deadAfter = 5 * time.Second
	// liveWithin is how recent a valid frame must be to show that audio is live. Two
	// multiplexers that lose the same encoder do not notice in the same frame.
	liveWithin = time.Second
	// serviceLifetime is for how long a DAB service is kept without a mention in the FIC.
	serviceLifetime = 12 * time.Second
)

// A pulse follows one audio service through the multiplexer's own frames. Marked frames
// say nothing of the encoder, and stop its time.
type pulse struct {
	// silent is the time since its last valid audio frame, and heard says that it had one.
	silent time.Duration
	heard  bool
}

func (p *pulse) follow(valid bool, period time.Duration) {
	if valid {
		*p = pulse{heard: true}
	} else {
		p.silent += period
	}
}

// audioState sums up the audio services as of the last unmarked frame.
type audioState struct {
	services int
	dead     []uint32
	live     bool
}

func (a *audioState) reset() { *a = audioState{dead: a.dead[:0]} }

func (a *audioState) add(id uint32, p pulse) {
	a.services++
	a.live = a.live || p.heard && p.silent <= liveWithin
	if p.silent >= deadAfter {
		a.dead = append(a.dead, id)
	}
}

func (j *Judge) judgeLiveness(idDigits int) {
	a := &j.audio
	if len(a.dead) == 0 {
		return
	}
	detail := fmt.Sprintf("service %0*X", idDigits, a.dead[0])
	if len(a.dead) > 1 {
		detail += fmt.Sprintf(" and %d more", len(a.dead)-1)
	}
	if j.DeadAudio() {
		j.flag(ruleAllDead, detail)
	} else {
		j.flag(ruleDeadService, detail)
	}
}

// DeadAudio reports whether the feed has audio services, and none has had a valid audio
// frame for 5 s. Coded silence is valid, and so is audio that cannot be judged: scrambled,
// or of an unknown coding.
func (j *Judge) DeadAudio() bool {
	return j.audio.services > 0 && len(j.audio.dead) == j.audio.services
}

// LiveAudio reports whether a service has had a valid audio frame within the last second,
// and the last frame was the multiplexer's own.
func (j *Judge) LiveAudio() bool { return j.audio.live && j.mark == mdi.Unmarked }

func (j *Judge) followDRMAudio(f *drmFrame) {
	j.audio.reset()
	signalled, _ := j.drm.configuration.fac.Channel.ServiceCounts()
	for i := range j.drm.services {
		s := &j.drm.services[i]
		if !s.inFAC || !s.Audio {
			continue
		}
		if s.Scrambled || s.audio != nil {
			s.pulse.follow(s.Scrambled || j.hasDRMAudio(f, *s.audio), j.reading.Period)
		}
		j.audio.add(s.ID, s.pulse)
	}
	j.audio.services = max(j.audio.services, signalled) // services take turns in the FAC
	j.judgeLiveness(6)
}

// A dabService is an audio service of a DAB ensemble.
type dabService struct {
	dab.Service
	pulse
	unmentioned time.Duration
}

func (e *ediState) mention(s dab.Service) {
	i := slices.IndexFunc(e.services, func(known dabService) bool { return known.ID == s.ID })
	if i >= 0 {
		e.services[i].Service, e.services[i].unmentioned = s, 0
	} else if s.Audio && len(e.services) < mdi.MaxServices {
		e.services = append(e.services, dabService{Service: s})
	}
}

func (j *Judge) followDABAudio(fic dab.FIC) {
	e := &j.edi
	for fig := range fic.FIGs() {
		if id, ok := fig.Ensemble(); ok && id != e.ensemble {
			if e.hasEnsemble {
				e.services = e.services[:0]
			}
			e.ensemble, e.hasEnsemble = id, true
		}
		for s := range fig.Services() {
			e.mention(s)
		}
	}
	e.services = slices.DeleteFunc(e.services, func(s dabService) bool { return !s.Audio || s.unmentioned > serviceLifetime })
	var data [dab.MaxSubchannels][]byte
	for _, it := range j.reading.Items {
		if _, named := dab.ESTNumber(it.Name); !named {
			continue
		}
		if est, ok := dab.ParseEST(it); ok {
			data[est.ID] = it.Value[len(it.Value)-est.Size:]
		}
	}
	j.audio.reset()
	for i := range e.services {
		s := &e.services[i]
		s.unmentioned += dab.Period
		s.follow(!s.Judgeable() || s.BeginsAudio(data[s.Subchannel]), dab.Period)
		j.audio.add(s.ID, s.pulse)
	}
	j.judgeLiveness(4)
}
