package analyze

import (
	"fmt"
	"hash/crc32"
	"slices"
	"time"

	"github.com/dcp/dcp/internal/arith/crc16"
	"github.com/dcp/dcp/internal/fault"
	"github.com/dcp/dcp/pkg/af"
	"github.com/dcp/dcp/pkg/pft"
)

const (
	// maxRuns is how many runs an input follows at once.
	maxRuns = 16
	// maxGeometries is how many are told apart on one input.
	maxGeometries = 64
	// minStall is the least by which a packet must be overdue for a stall.
	minStall = 250 * time.Millisecond
)

var digestTable = crc32.MakeTable(crc32.Castagnoli)

// linkSide is what the links share.
type linkSide struct {
	limit   int64
	store   store
	checker checker
}

// A link is what is known of one input.
type link struct {
	Input
	*linkSide
	number int
	runs   []*run // the most recently used is last

	// begun counts the packets of which something came, and position also those
	// that were skipped.
	begun, position, runCount int64
	first, latest             time.Time
	bytes, fragments, bare    int64
	duplicates, untracked     int64
	depth, largestUnit        int

	geometries map[geometry]int64
	// survives is the least of all geometries, also those past the limit.
	survives int

	missing, unrecoverable, damaged int64
	bursts                          bursts
	worst                           load

	intervals, withStalls spread
	stalls                int64

	timeline timeline
	// findings are certain. suspects could each be damage on the link or a restart,
	// and count only if they are too many for that.
	findings, suspects tallies
	// strayFill means that wrong parity is proven to be the sender's.
	strayFill bool
}

// A piece is a fragment, or a bare packet taken as the only fragment of its SEQ.
type piece struct {
	key     runKey
	number  uint16
	index   int
	shape   geometry
	payload []byte
	digest  uint32
	time    time.Time
}

func (l *link) take(u Unit) {
	for b, units := u.Bytes, 0; ; {
		p, size, err := parsePiece(b)
		if err != nil {
			l.invalid(b, err, u.Time)
			return
		}
		units++
		l.largestUnit = max(l.largestUnit, size)
		if units == 2 {
			rule := ruleRecord
			if u.Peer.IsValid() {
				rule = ruleDatagram
			}
			l.findings.add(rule, l.here(u.Time), nil)
		}
		p.time, p.digest = u.Time, crc32.Checksum(p.payload, digestTable)|1
		if l.Filter.Accepts(p.key.address) && l.place(&p) {
			l.countPiece(&p, size)
		}
		b = b[size:]
		if len(b) == 0 {
			return
		}
	}
}

func parsePiece(b []byte) (p piece, size int, err error) {
	if len(b) == 0 || b[0] != pft.Sync[0] {
		packet, err := af.Parse(b)
		if err != nil {
			return p, 0, err
		}
		return piece{key: runKey{bare: true}, number: packet.Seq, shape: geometry{count: 1}, payload: b[:packet.Size()]}, packet.Size(), nil
	}
	f, err := pft.Parse(b)
	p = piece{key: runKey{address: f.Address}, number: f.Pseq, index: f.Index, shape: geometry{count: f.Count}, payload: f.Payload}
	if f.FEC {
		p.shape.size = len(f.Payload)
		p.shape.k = int(f.K)
		p.shape.z = int(f.Z)
	}
	return p, f.Size(), err
}

func (l *link) here(now time.Time) place { return place{max(l.position-1, 0), now} }
func (l *link) full() bool               { return l.limit != 0 && l.begun >= l.limit }

func (l *link) countPiece(p *piece, size int) {
	l.bytes += int64(size)
	if p.key.bare {
		l.bare++
	} else {
		l.fragments++
	}
}

// invalid looks for a sender's mistake in a unit that the receiver refuses.
func (l *link) invalid(b []byte, err error, now time.Time) {
	if l.full() {
		return
	}
	cause, at := fault.Of(err), l.here(now)
	switch {
	case cause == fault.BadHeader:
		return // judged from the receiver's counts, which include byte streams
	case cause == fault.AFRevision && len(b) >= af.Overhead && crc16.Valid(b):
		l.suspects.add(ruleRevision, at, nil)
	case cause == fault.AFCRC && withoutCRC(b):
		l.suspects.add(ruleCRCField, at, nil)
	default:
		l.damaged++
		l.timeline[kindDamage].add(at, func() string { return fmt.Sprintf("input %d: %v", l.number, cause) })
	}
}

func withoutCRC(packet []byte) bool {
	header, _, err := af.ParseHeader(packet)
	return err == nil && !header.CRC
}

// place gives a piece to the run that it fits best, and reports whether it counts.
func (l *link) place(p *piece) bool {
	if p.shape.count > maxFragments || p.shape.count*p.shape.size > maxBlock {
		l.untracked++
		return true
	}
	best, nearest := -1, 0
	for i, r := range slices.Backward(l.runs) {
		if distance, ok := r.fit(p); ok && (best < 0 || distance < nearest) {
			best, nearest = i, distance
			if distance == 0 {
				break
			}
		}
	}
	if l.full() && (best < 0 || l.runs[best].group(p.number) == nil) {
		return false
	}
	if best < 0 {
		l.startRun(p)
	} else if r := l.runs[best]; best != len(l.runs)-1 {
		l.runs = append(slices.Delete(l.runs, best, best+1), r)
	}
	r := l.runs[len(l.runs)-1]
	r.add(p)
	r.used = l.begun
	// A run that the sender has left must not catch its successor's numbers.
	if idle := l.runs[0]; l.begun-idle.used > window {
		l.endOldestRun()
	}
	return true
}

func (l *link) startRun(p *piece) {
	if n := len(l.runs); n > 0 && !p.key.bare && l.runs[n-1].key == p.key && l.runs[n-1].head() == p.number {
		if g := l.runs[n-1].group(p.number); g != nil && g.complete() {
			l.suspects.add(rulePseq, l.here(p.time), func() string { return fmt.Sprintf("it stays at %d", p.number) })
		}
	}
	if len(l.runs) == maxRuns {
		l.endOldestRun()
	}
	l.runs = append(l.runs, &run{link: l, key: p.key, tail: p.number})
	l.runCount++
}

func (l *link) endOldestRun() {
	l.runs[0].end()
	l.runs = slices.Delete(l.runs, 0, 1)
}

// noteGeometry is called once for each packet that came by PFT.
func (l *link) noteGeometry(shape geometry) {
	survives := shape.survives()
	if len(l.geometries) == 0 || survives < l.survives {
		l.survives = survives
	}
	if _, known := l.geometries[shape]; known || len(l.geometries) < maxGeometries {
		l.geometries[shape]++
	}
}

// noteInterval takes the time between the first pieces of two successive packets.
func (l *link) noteInterval(interval time.Duration, at place) {
	stalled := l.withStalls.n > 0 && float64(interval) > 2*l.withStalls.mean+float64(minStall)
	l.withStalls.add(interval)
	if !stalled {
		l.intervals.add(interval)
		return
	}
	l.stalls++
	at.time = at.time.Add(-interval)
	l.timeline[kindStall].add(at, func() string { return fmt.Sprintf("input %d stalls for %s", l.number, brief(interval)) })
}
