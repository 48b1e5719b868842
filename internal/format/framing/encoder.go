package framing

import (
	"encoding/base64"
	"iter"

	"github.com/dcp/dcp/legacy/hdlc"
	"github.com/dcp/dcp/legacy/iterative"
	"github.com/dcp/dcp/pkg/pft"
)

// An Encoder frames units. It is not safe for concurrent use.
type Encoder struct {
	config Config
	sync   *hdlc.Encoder
	async  *hdlc.AsyncEncoder
	frame  []byte
	ends   []int
}

// NewEncoder returns an Encoder, or the error of [Config.Validate].
func NewEncoder(c Config) (e *Encoder, err error) {
	if err := c.Validate(); err != nil {
		return nil, err
	}
	e = &Encoder{config: c}
	switch link := c.hdlcLink(pft.LargestMaxPacket); c.Kind {
	case HDLC:
		e.sync, err = hdlc.NewEncoder(link)
	case HDLCAsync:
		e.async, err = hdlc.NewAsyncEncoder(link, c.SendMap)
	default:
	}
	return e, err
}

// Append adds the frames of units to dst. What it adds stands alone: it depends
// on nothing before it, and a receiver needs nothing after it.
func (e *Encoder) Append(dst []byte, units iter.Seq[[]byte]) (line []byte, err error) {
	line, e.ends = dst, e.ends[:0]
	for unit := range units {
		line, err = e.appendUnit(line, unit)
		if err != nil {
			break
		}
	}
	if e.sync != nil {
		line = e.sync.Flush(line)
	} else if e.async != nil {
		e.async.Pause()
	}
	if err != nil {
		return dst, err
	}
	return line, nil
}

// FrameEnds returns where in the last line its IEC frames end, as a view that lasts
// until the next Append.
func (e *Encoder) FrameEnds() []int { return e.ends }

func (e *Encoder) appendUnit(dst, unit []byte) ([]byte, error) {
	c := e.config
	if c.Kind == None {
		return append(dst, unit...), nil
	}
	if !c.IsHDLC() {
		return e.appendPieces(dst, unit)
	}
	e.frame = append(append(append(e.frame[:0], c.Station...), c.Control...), unit...)
	if c.Kind == HDLC {
		return e.sync.Append(dst, e.frame)
	}
	return e.async.Append(dst, e.frame)
}

func (e *Encoder) appendPieces(dst, unit []byte) (_ []byte, err error) {
	link := e.config.Link()
	for fewest, most := e.config.PieceLimits(); len(unit) > 0 && err == nil; {
		size := min(len(unit), most)
		if rest := len(unit) - size; rest > 0 && rest < fewest {
			size -= fewest - rest // so that the last piece fills its header
		}
		piece := unit[:size]
		unit = unit[size:]
		if e.config.IsIEC() {
			dst, err = link.Append(dst, piece)
			e.ends = append(e.ends, len(dst))
			continue
		}
		end := byte(iterative.ETB)
		if len(unit) == 0 {
			end = iterative.ETX
		}
		e.frame = append(base64.StdEncoding.AppendEncode(append(e.frame[:0], iterative.STX), piece), end)
		dst, err = e.config.Text.Append(dst, e.frame)
	}
	return dst, err
}
