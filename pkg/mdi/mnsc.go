package mdi

import "time"

// mnscFrames is how many frames a message in MNSC takes. Its first two bytes are zero if it is
// the time (ETSI ETS 300 799 annex A.2.2). Then come second and minute, hour and day, and
// month and year, in BCD. The top bits of second and minute are flags.
const mnscFrames, mnscFlag = 4, 0x80

// An mnscPart is one frame's two bytes of a message.
type mnscPart [2]byte

func (p mnscPart) swapped() mnscPart { return mnscPart{p[1], p[0]} }

// values decodes the part for that place in a time message, and reports whether it can be one.
func (p mnscPart) values(place int) (values [2]int, ok bool) {
	least, most := [mnscFrames][2]int{2: {0, 1}, 3: {1, 0}}, [mnscFrames][2]int{1: {60, 59}, 2: {23, 31}, 3: {12, 99}}
	ok = p != mnscPart{} // an idle channel
	for i, b := range p {
		if place == 1 {
			b &^= mnscFlag
		}
		values[i] = 10*int(b>>4) + int(b&0x0F)
		ok = ok && b&0x0F <= 9 && values[i] >= least[place][i] && values[i] <= most[place][i]
	}
	return values, ok
}

// tells reports whether the part is that place's share of t.
func (p mnscPart) tells(place int, t time.Time) bool {
	values, ok := p.values(place)
	return ok && values == mnscValues(t)[place]
}

func mnscValues(t time.Time) [mnscFrames][2]int {
	year, month, day := t.Date()
	hour, minute, second := t.Clock()
	return [mnscFrames][2]int{1: {second, minute}, 2: {hour, day}, 3: {int(month), year % 100}}
}

// An mnscClock follows the time that one source sends in MNSC.
type mnscClock struct {
	// swaps means that the source has the bytes the other way round than ETI. It is a guess
	// until orderKnown.
	swaps, orderKnown bool
	// inTimeMessage means that the last message began as the time does.
	inTimeMessage bool
	// told has the latest values of each place.
	told [mnscFrames][2]int
}

// follow takes note of an EDI frame. It reports whether the frame has a part of the time, and
// when the message's first frame goes on air. Without an absolute timestamp, that is right only
// as far as this frame's part goes.
func (c *mnscClock) follow(frame Frame, fields frameFields) (group time.Time, isTime bool) {
	if fields.mnsc == nil {
		return time.Time{}, false
	}
	place, part := frame.Phase%mnscFrames, mnscPart(fields.mnsc)
	if place == 0 {
		c.inTimeMessage = part == mnscPart{}
		return time.Time{}, false
	}
	sinceFirst := time.Duration(place) * periodDAB
	if !c.orderKnown {
		c.swaps = !frame.Time.IsZero()
	}
	if !frame.Time.IsZero() {
		group = frame.Time.Add(-sinceFirst)
		if c.learnOrder(part.tells(place, group), part.swapped().tells(place, group)) {
			return group, true
		}
	}
	_, asItIs := part.values(place)
	_, otherWay := part.swapped().values(place)
	if !c.inTimeMessage || !c.learnOrder(asItIs, otherWay) {
		return time.Time{}, false
	}
	if frame.Time.IsZero() {
		group = c.tell(place, part).Add((fields.stamp.stamp().Fraction - sinceFirst + time.Second) % time.Second)
	}
	return group, true
}

// learnOrder reports whether either order fits, and remembers one that alone does.
func (c *mnscClock) learnOrder(asItIs, otherWay bool) bool {
	if asItIs != otherWay {
		c.swaps, c.orderKnown = otherWay, true
	}
	return asItIs || otherWay
}

func (c *mnscClock) inOrder(p mnscPart) mnscPart {
	if c.swaps {
		return p.swapped()
	}
	return p
}

// tell adds a part to the earlier ones, and returns the second that they make.
func (c *mnscClock) tell(place int, part mnscPart) time.Time {
	values, _ := c.inOrder(part).values(place)
	if place == 2 && values[1] < c.told[2][1] {
		c.told[3][0]++ // the day comes a frame before its month
	}
	c.told[place] = values
	t := &c.told
	return time.Date(2000+t[3][1], time.Month(t[3][0]), t[2][1], t[2][0], t[1][1], t[1][0], 0, time.UTC)
}

// write gives a frame, which follow has found to have one, its part of another time.
func (c *mnscClock) write(fields frameFields, group time.Time) {
	place, part := fields.framePhase()%mnscFrames, c.inOrder(mnscPart(fields.mnsc))
	for i, value := range mnscValues(group)[place] {
		flag := part[i] & mnscFlag
		part[i] = byte(value/10<<4 | value%10)
		if place == 1 {
			part[i] |= flag
		}
	}
	part = c.inOrder(part)
	copy(fields.mnsc, part[:])
}
