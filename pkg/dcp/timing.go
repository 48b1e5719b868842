package dcp

import (
	"context"
)

func (r *Receiver) startReleaser() {
	rule, unpaced := r.config.rule(), r.offline && r.config.Speed == 0
	if unpaced {
		rule.Delay = 0 // it has no rhythm to even out
	}
	if !rule.Timed() {
		return
	}
	r.releaser = &releaser{
		rule: rule, offline: r.offline, unpaced: unpaced, severalSources: r.config.Switch || r.config.ByCounter,
		next: r.next, observe: r.counts.observeRelease, glided: r.followGlide, stopped: r.stopped,
		timedFill: timedFill{gaps: r.gaps, look: r.lookUpstream},
	}
	r.releaser.start()
}

func (r *Receiver) receiveTimed(ctx context.Context) (Packet, error) {
	p, err := r.releaser.take(ctx)
	if err != nil {
		return Packet{}, err
	}
	if p.Filler {
		r.fillers.Add(1)
		return p.Packet, nil
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	r.counts.delivered(p.repair)
	return p.Packet, nil
}
