// Package player plays files and generators into a receiver: it reads them in step,
// cuts, loops and restamps them, and keeps their pace. The decisions are in package
// replay; the reading and the sleeping are here.
package player

import (
	"log/slog"
	"sync"
	"time"

	"github.com/dcp/dcp/internal/receive/engine"
	"github.com/dcp/dcp/internal/receive/replay"
	"github.com/dcp/dcp/internal/text/setting"
	"github.com/dcp/dcp/pkg/mdi"
)

// A Config has the settings of dcp.ReceiverConfig that bear on playing.
type Config struct {
	Speed           float64
	Interval, Ahead time.Duration
	From, To        replay.Moment
	Loop, Restamp   bool
	PaceUnits       bool
	ByCounter       bool
	MaxPacket       int
	Log             *slog.Logger
	Names           setting.Names
	// ErrNoDCP is what [Receiver.Read] wraps for an input that held no DCP.
	ErrNoDCP error
}

// A Player is one replay. [Player.Read] brings units to the receiver, [Player.Edit]
// takes the packets that they give, and [Player.Pace] holds each until it is due.
type Player struct {
	config Config

	// These belong to Pace.
	pacer     pacer
	clock     replay.Clock
	restamper mdi.Restamper
	warned    bool

	// mu is never held during a call to the receiver.
	mu      sync.Mutex
	editor  replay.Editor
	waiting []engine.Delivery
}

// New returns a Player that has read nothing.
func New(c Config) *Player {
	p := &Player{config: c, editor: replay.Editor{From: c.From, To: c.To, Interval: c.Interval, Loop: c.Loop, Seamless: c.Restamp}}
	if !c.PaceUnits {
		p.pacer.speed = c.Speed
	}
	return p
}

// Edit cuts and renumbers packets that are in order, and reuses their slice.
func (p *Player) Edit(ready []engine.Delivery) []engine.Delivery {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.waiting = append(p.waiting[:0], ready...)
	ready = ready[:0]
	for _, d := range p.waiting {
		ready = p.editor.Add(ready, d)
	}
	clear(p.waiting)
	return ready
}

func (p *Player) pause(until time.Time) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.editor.Pause(until)
}

func (p *Player) passIsOver() bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.editor.Pass.Over
}

func (p *Player) endPass() replay.Pass {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.editor.EndPass()
}
