package player

import (
	"context"
	"errors"
	"fmt"
	"iter"
	"slices"
	"time"

	"github.com/dcp/dcp/internal/inside"
	"github.com/dcp/dcp/internal/link/address"
	"github.com/dcp/dcp/internal/receive/replay"
	"github.com/dcp/dcp/pkg/fio"
	"github.com/dcp/dcp/pkg/transport"
)

// An Input is an open file or generator.
type Input struct {
	*transport.Input
	Address transport.Address
}

// A Receiver takes what a Player reads. Inputs go by their index.
type Receiver interface {
	// Read runs an input once, to its end or until yield returns false.
	Read(ctx context.Context, input int, yield func([]transport.Unit) bool) error
	// Push takes units, and reports whether more are wanted.
	Push(input int, units []transport.Unit) bool
	// EndPass puts all that is left through [Player.Edit], and reports whether more
	// is wanted.
	EndPass() bool
}

// A reading runs files and generators into the receiver, in one goroutine.
type reading struct {
	*Player
	receiver Receiver
	inputs   []Input
	errs     []error
	units    *UnitPacer // nil unless PaceUnits
	window   replay.Window
	passes   int
	// follows is set until the first unit of a stream behind another.
	follows bool
	over    bool
	cut     bool // the window has refused a unit
}

// Read reads the inputs, once or in a loop, and returns their errors.
func (p *Player) Read(ctx context.Context, inputs []Input, receiver Receiver) error {
	g := &reading{Player: p, receiver: receiver, inputs: inputs, errs: make([]error, len(inputs))}
	if p.config.PaceUnits {
		g.units = NewUnitPacer(p.config)
	}
	streams := g.plan(ctx)
	for g.pass(ctx, streams) && p.config.Loop {
		g.passes++
	}
	return errors.Join(g.errs...)
}

func (g *reading) push(ctx context.Context, input int, units []transport.Unit) bool {
	if g.units == nil {
		return g.receiver.Push(input, units)
	}
	return g.units.Push(ctx, units, func(due []transport.Unit) bool { return g.receiver.Push(input, due) })
}

func (g *reading) plan(ctx context.Context) []replay.Stream {
	var files []replay.File
	for _, in := range g.inputs {
		if in.Address.Kind() == transport.Generator {
			return []replay.Stream{replay.Together(len(g.inputs), g.config.ByCounter)}
		}
		files = append(files, replay.File{Source: address.Of(in.Address).Path(), Units: g.preview(ctx, in.Address)})
	}
	return replay.Plan(files, g.config.MaxPacket, g.config.ByCounter)
}

// preview reads a file without counting or logging. Errors are for the real reading.
func (g *reading) preview(ctx context.Context, address transport.Address) iter.Seq2[[]byte, time.Time] {
	return func(yield func([]byte, time.Time) bool) {
		in, err := transport.OpenInput(address, transport.InputOptions{MaxPacket: g.config.MaxPacket})
		if err != nil {
			return
		}
		_ = in.Run(ctx, func(units []transport.Unit) bool {
			return !slices.ContainsFunc(units, func(unit transport.Unit) bool { return !yield(unit.Bytes, unit.Time) })
		})
		_ = in.Close()
	}
}

// pass plays every stream, and reports whether all went well.
func (g *reading) pass(ctx context.Context, streams []replay.Stream) bool {
	g.window, g.over = replay.Window{From: g.config.From, To: g.config.To}, false
	for i, stream := range streams {
		g.follows = i > 0
		if g.over || ctx.Err() != nil {
			break
		}
		if len(stream.Paths) > 1 {
			g.merge(ctx, stream)
			continue
		}
		input := stream.Paths[0].Input
		g.errs[input] = g.receiver.Read(ctx, input, func(units []transport.Unit) bool { return g.take(ctx, input, 0, units) })
	}

	wanted := g.receiver.EndPass()
	pass := g.endPass()
	if ctx.Err() != nil || !wanted {
		return false
	}
	g.excuseSilentInputs()
	if g.passes == 0 && pass.LeftOut > 0 && pass.Played > 0 {
		g.config.Log.Info("frames outside whole super frames, or out of phase, are left out", "count", pass.LeftOut)
	}
	if errors.Join(g.errs...) == nil {
		g.errs[0] = g.judge(pass)
	}
	return errors.Join(g.errs...) == nil
}

// excuseSilentInputs is for inputs that gave no DCP although their file holds some.
func (g *reading) excuseSilentInputs() {
	for i, in := range g.inputs {
		siblingSpoke := false
		for j, other := range g.inputs {
			if address.Of(other.Address).Path() == address.Of(in.Address).Path() && g.errs[j] == nil {
				siblingSpoke = true
			}
		}
		if errors.Is(g.errs[i], g.config.ErrNoDCP) && (siblingSpoke || g.cut && in.Stats().Units > 0) {
			g.errs[i] = nil
		}
	}
}

// judge says why a pass has played nothing.
func (g *reading) judge(pass replay.Pass) error {
	const layout = "2006-01-02T15:04:05.000Z"
	nothing := g.config.Names.In("no packet lies between From and To: the recording")
	switch w := &g.window; {
	case pass.Played > 0 || pass.Err != nil:
		return pass.Err
	case pass.LeftOut > 0 && g.passes > 0:
		return nil // the loop goes on until the frame phase fits
	case pass.LeftOut > 0:
		return fmt.Errorf(g.config.Names.In("Restamp needs a whole super frame, but the %d MDI frames make none"), pass.LeftOut)
	case g.cut && w.Over():
		return fmt.Errorf("%s starts at %s", nothing, w.First.UTC().Format(layout))
	case g.cut:
		return fmt.Errorf("%s runs from %s to %s", nothing, w.First.UTC().Format(layout), w.Last.UTC().Format(layout))
	case pass.Untimed != replay.Clock{}:
		return fmt.Errorf("%s has its last packet before them at %v", nothing, pass.Untimed.Elapsed)
	case g.config.Loop:
		return errors.New("there is no whole packet to loop")
	default:
		return nil
	}
}

// take pushes the units that lie in the window, and reports whether more are wanted. Their
// times are skew ahead of those in their file.
func (g *reading) take(ctx context.Context, input int, skew time.Duration, units []transport.Unit) bool {
	for _, unit := range units {
		if !unit.Time.IsZero() && (g.follows || fio.Resumed(unit.Time)) {
			g.pause(unit.Time)
		}
		g.follows = false
	}
	if g.window.From.IsZero() && g.window.To.IsZero() {
		return g.push(ctx, input, units)
	}
	all := len(units)
	units = slices.DeleteFunc(units, func(unit transport.Unit) bool { return !g.window.Admits(input, unit.Bytes, unit.Time) })
	g.cut = g.cut || len(units) < all
	if !g.window.From.IsZero() && !g.window.First.IsZero() {
		inside.Of(g.inputs[input]).SkipBefore(g.window.Start.Add(-replay.Slack - skew))
	}
	if len(units) > 0 && !g.push(ctx, input, units) {
		return false
	}
	g.over = g.window.Over() || g.passIsOver()
	return !g.over
}

// merge always reads on in the file that is furthest behind, so that recordings of
// two paths keep in step.
func (g *reading) merge(ctx context.Context, stream replay.Stream) {
	type file struct {
		replay.Path
		next  func() ([]transport.Unit, bool)
		units []transport.Unit
	}
	advance := func(f *file) {
		if len(f.units) == 0 {
			f.units, _ = f.next()
		}
		if len(f.units) > 0 {
			f.At(f.units[0].Bytes, f.units[0].Time)
		}
	}
	files := make([]file, len(stream.Paths))
	for i, path := range stream.Paths {
		next, stop := iter.Pull(func(yield func([]transport.Unit) bool) {
			g.errs[path.Input] = g.receiver.Read(ctx, path.Input, yield)
		})
		defer stop()
		files[i] = file{Path: path, next: next}
		advance(&files[i])
	}
	for {
		var behind *file
		for i := range files {
			if f := &files[i]; len(f.units) > 0 && (behind == nil || stream.Behind(&f.Path, &behind.Path)) {
				behind = f
			}
		}
		if behind == nil {
			return
		}
		skew := behind.Time().Sub(behind.units[0].Time)
		behind.units[0].Time = behind.Time()
		if !g.take(ctx, behind.Input, skew, behind.units[:1]) {
			return
		}
		behind.units = behind.units[1:]
		advance(behind)
	}
}
