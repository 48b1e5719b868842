package ledger

import (
	"math/bits"
	"time"

	"github.com/dcp/dcp/internal/soak/report"
	"github.com/dcp/dcp/test/netem"
)

// linkSeeds is the distance between the seeds of two links.
const linkSeeds = 1 << 48

// A Link is one direction of a path, which counts the damage that it does. Its
// times are stream times.
type Link struct {
	*netem.Link[label]
	timeline *timeline // nil for the way back
	counts   report.Link
	unmet    func() []netem.Setting
	burst    uint64 // the losses in a row so far
	held     int
	furthest uint64 // the highest number that has arrived
}

type label struct {
	packet *Packet
	sent   []byte
	number uint64
}

// An Arrival is a datagram at the end of a Link.
type Arrival struct {
	// Packet is nil for a datagram that is no part of one.
	Packet    *Packet
	Sent, Got []byte
}

// NewLink adds a link to the books, with damage unlike that of the links before
// it. The timeline leaves out a link that leads back.
func (l *Ledger) NewLink(name string, model netem.Config, seed int64, back bool) *Link {
	impairment, unmet := model.NewWatched(uint64(seed) + uint64(len(l.links))*linkSeeds)
	link := &Link{Link: netem.NewLink[label](impairment), unmet: unmet, counts: report.Link{Name: name, Model: model.String(), Bursts: []report.Bucket{}}}
	if len(model.Pattern) > 0 {
		link.counts.Model += ", and a recorded pattern"
	}
	if !back {
		link.timeline = &l.timeline
	}
	l.links = append(l.links, link)
	return link
}

// Send takes a datagram of p, which may be nil, and keeps its bytes.
func (k *Link) Send(now time.Duration, datagram []byte, p *Packet) {
	k.counts.Datagrams++
	k.counts.Bytes += uint64(len(datagram))
	copies := k.Link.Send(now, datagram, label{p, datagram, k.counts.Datagrams})
	k.held += copies * len(datagram)
	if p != nil {
		p.Pending += copies
	}
	if copies == 0 {
		k.counts.Lost++
		k.burst++
	} else {
		k.counts.Duplicated += uint64(copies - 1)
		k.endBurst()
	}
	if k.timeline != nil {
		interval := k.timeline.at(now)
		interval.Datagrams++
		interval.DatagramsLost += uint64(one(copies == 0))
	}
}

// Receive returns the next datagram that has arrived by now, if there is one.
func (k *Link) Receive(now time.Duration) (Arrival, bool) {
	d, label, ok := k.Link.Receive(now)
	if !ok {
		return Arrival{}, false
	}
	k.held -= len(label.sent)
	if label.packet != nil {
		label.packet.Pending--
	}
	k.counts.Corrupted += uint64(one(d.Corrupt))
	k.counts.Reordered += uint64(one(label.number < k.furthest))
	k.furthest = max(k.furthest, label.number)
	return Arrival{label.packet, label.sent, d.Bytes}, true
}

// Untested names the outages and drops that have met no datagram.
func (k *Link) Untested() (names []string) {
	for _, s := range k.unmet() {
		names = append(names, s.Name+" "+s.Value+" ("+k.counts.Name+")")
	}
	return names
}

// Held returns the bytes that are on their way.
func (k *Link) Held() int { return k.held }

// Counts returns the datagrams that have been sent, and those lost among them.
func (k *Link) Counts() (datagrams, lost uint64) { return k.counts.Datagrams, k.counts.Lost }

// endBurst counts the burst in a bucket of 1, 2, 3, 4, 5 to 8, 9 to 16 and so on.
func (k *Link) endBurst() {
	const single = 4
	if k.burst == 0 {
		return
	}
	bucket := int(min(k.burst-1, single)) + max(bits.Len64(k.burst-1)-3, 0)
	for i := len(k.counts.Bursts); i <= bucket; i++ {
		from, to := int64(i+1), int64(i+1)
		if i >= single {
			from, to = 1<<(i-2)+1, 1<<(i-1)
		}
		k.counts.Bursts = append(k.counts.Bursts, report.Bucket{From: from, To: to})
	}
	k.counts.Bursts[bucket].Count++
	k.burst = 0
}

func (k *Link) report() report.Link {
	k.endBurst()
	return k.counts
}
