package dcp

import (
	"context"
	"errors"
	"fmt"
	"iter"
	"slices"
	"time"

	"github.com/dcp/dcp/internal/receive/replay"
	"github.com/dcp/dcp/pkg/fio"
	"github.com/dcp/dcp/pkg/transport"
)

// A reading runs files and generators into the engine, in one goroutine.
type reading struct {
	*Receiver
	errs   []error
	push   func(*input, []transport.Unit) bool
	window replay.Window
	// follows is set until the first unit of a stream behind another.
	follows bool
	over    bool
	cut     bool // the window has refused a unit
}

// playFiles reads the inputs, once or in a loop, when none is live.
func (r *Receiver) playFiles(ctx context.Context, errs []error) {
	select {
	case <-r.wanted:
	case <-ctx.Done():
		return
	}
	g := &reading{Receiver: r, errs: errs, push: r.push}
	if r.config.PaceUnits {
		g.push = r.pacedPush(ctx)
	}
	streams := r.plan(ctx)
	for again := g.pass(ctx, streams, true); again && r.config.Loop; {
		again = g.pass(ctx, streams, false)
	}
}

func (r *Receiver) plan(ctx context.Context) []replay.Stream {
	var files []replay.File
	for _, in := range r.inputs {
		if in.address.Kind() == transport.Generator || r.config.Switch {
			return []replay.Stream{replay.Together(len(r.inputs), r.config.Switch || r.config.ByCounter)}
		}
		files = append(files, replay.File{Source: in.address.Path(), Units: r.preview(ctx, in.address)})
	}
	return replay.Plan(files, r.config.MaxPacket, r.config.ByCounter)
}

// preview reads a file without counting or logging. Errors are for the real reading.
func (r *Receiver) preview(ctx context.Context, address transport.Address) iter.Seq2[[]byte, time.Time] {
	return func(yield func([]byte, time.Time) bool) {
		in, err := transport.OpenInput(address, transport.InputOptions{MaxPacket: r.config.MaxPacket})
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
func (g *reading) pass(ctx context.Context, streams []replay.Stream, isFirst bool) bool {
	g.window, g.over = replay.Window{From: replay.Moment(g.config.From), To: replay.Moment(g.config.To)}, false
	for i, stream := range streams {
		g.follows = i > 0
		if g.over || ctx.Err() != nil {
			break
		}
		if len(stream.Paths) > 1 {
			g.merge(ctx, stream)
			continue
		}
		in := g.inputs[stream.Paths[0].Input]
		g.errs[in.number] = g.run(ctx, in, func(units []transport.Unit) bool { return g.take(in, units) })
	}

	g.mu.Lock()
	g.flush()
	pass := g.player.editor.EndPass()
	if g.config.Loop {
		g.engine.Rewind()
	}
	closing := g.closing
	g.mu.Unlock()
	if ctx.Err() != nil || closing {
		return false
	}
	g.excuseSilentInputs()
	if isFirst && pass.LeftOut > 0 && pass.Played > 0 {
		g.config.Log.Info("frames outside whole super frames are left out", "count", pass.LeftOut)
	}
	if errors.Join(g.errs...) == nil {
		g.errs[0] = g.judge(pass)
	}
	return errors.Join(g.errs...) == nil
}

// excuseSilentInputs is for inputs that gave no DCP although their file holds some.
func (g *reading) excuseSilentInputs() {
	for i, in := range g.inputs {
		siblingSpoke := slices.ContainsFunc(g.inputs, func(other *input) bool {
			return other.address.Path() == in.address.Path() && g.errs[other.number] == nil
		})
		if errors.Is(g.errs[i], ErrNoDCP) && (siblingSpoke || g.cut && in.Stats().Units > 0) {
			g.errs[i] = nil
		}
	}
}

// judge says why a pass has played nothing.
func (g *reading) judge(pass replay.Pass) error {
	const layout, nothing = "2006-01-02T15:04:05.000Z", "no packet lies between --from and --to: the recording"
	switch w := &g.window; {
	case pass.Played > 0 || pass.Err != nil:
		return pass.Err
	case pass.LeftOut > 0:
		return fmt.Errorf("--restamp needs a whole super frame, but the %d MDI frames make none", pass.LeftOut)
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

// take pushes the units that lie in the window, and reports whether more are wanted.
func (g *reading) take(in *input, units []transport.Unit) bool {
	for _, unit := range units {
		if !unit.Time.IsZero() && (g.follows || fio.Resumed(unit.Time)) {
			g.mu.Lock()
			g.player.editor.Pause(unit.Time)
			g.mu.Unlock()
		}
		g.follows = false
	}
	if g.window.From.IsZero() && g.window.To.IsZero() {
		return g.push(in, units)
	}
	all := len(units)
	units = slices.DeleteFunc(units, func(unit transport.Unit) bool { return !g.window.Admits(in.number, unit.Bytes, unit.Time) })
	g.cut = g.cut || len(units) < all
	if !g.window.From.IsZero() && !g.window.First.IsZero() {
		in.SkipBefore(g.window.Start.Add(-replay.Slack))
	}
	if len(units) > 0 && !g.push(in, units) {
		return false
	}
	g.mu.Lock()
	defer g.mu.Unlock()
	g.over = g.window.Over() || g.player.editor.Pass.Over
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
		next, stop := iter.Pull(func(yield func([]transport.Unit) bool) { g.errs[path.Input] = g.run(ctx, g.inputs[path.Input], yield) })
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
		behind.units[0].Time = behind.Time()
		if !g.take(g.inputs[behind.Input], behind.units[:1]) {
			return
		}
		behind.units = behind.units[1:]
		advance(behind)
	}
}
