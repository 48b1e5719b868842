package mdi

import (
	"encoding/binary"
	"slices"
	"time"

	"github.com/dcp/dcp/internal/inspect/dab"
	"github.com/dcp/dcp/pkg/tag"
)

// LeapSeconds is UTCO, the leap seconds since 2000. The last was in 2016.
const LeapSeconds = 5

// stampSize is the bytes of a timestamp.
const stampSize = 8

// A Stamp is a timestamp as a frame carries it: MDI's tist, EDI's ATST or RSCI's fmjd.
type Stamp struct {
	// Valid is false for a frame without one.
	Valid bool
	// Seconds count from the start of 2000, the LeapSeconds since then included. They are zero
	// in a relative stamp, whose Fraction counts from a one-second pulse.
	Seconds     int64
	LeapSeconds int
	Fraction    time.Duration
}

// StampOf returns the timestamp in a tist, deti, dsti or fmjd item.
func StampOf(it tag.Item) Stamp {
	switch {
	case it.Name == "deti":
		return detiFields(it.Value).stamp.stamp()
	case it.Name == "dsti":
		return dstiFields(it.Value).stamp.stamp()
	case it.Name == "tist" && it.Bits == 8*stampSize:
		return tistField(it.Value).stamp()
	case it.Name == "fmjd" && it.Bits == 8*stampSize:
		date := int64(binary.BigEndian.Uint32(it.Value))
		sinceMidnight := time.Duration(binary.BigEndian.Uint32(it.Value[4:])) * fmjdUnit
		return Stamp{
			Valid:    sinceMidnight < (secondsPerDay+1)*time.Second,
			Seconds:  (date-julianUnixEpoch)*secondsPerDay - epoch + int64(sinceMidnight/time.Second),
			Fraction: sinceMidnight % time.Second,
		}
	default:
		return Stamp{}
	}
}

// Absolute reports whether the stamp is valid and not relative.
func (s Stamp) Absolute() bool { return s.Valid && s.Seconds != 0 }

// Time returns an absolute stamp in UTC, and for any other the zero time.
func (s Stamp) Time() time.Time {
	if !s.Absolute() {
		return time.Time{}
	}
	return time.Unix(epoch+s.Seconds-int64(s.LeapSeconds), int64(s.Fraction)).UTC()
}

// Sub returns the time from earlier to s, which leap seconds do not disturb.
func (s Stamp) Sub(earlier Stamp) time.Duration {
	return time.Unix(s.Seconds, int64(s.Fraction)).Sub(time.Unix(earlier.Seconds, int64(earlier.Fraction)))
}

func (s Stamp) String() string {
	if !s.Absolute() {
		return "+" + s.Fraction.String()
	}
	return s.Time().Format("2006-01-02T15:04:05.000Z")
}

// A stampField is a view of 64 bits of UTCO, seconds and a fraction: MDI's tist or
// EDI's ATST. The zero value is a stamp that is absent.
type stampField struct {
	bytes                    []byte
	secondBits, fractionBits uint8
	perSecond                int32
}

func tistField(value []byte) stampField { return stampField{value, 40, 10, 1000} }

func atstField(from []byte) stampField {
	if len(from) < stampSize {
		return stampField{}
	}
	return stampField{from[:stampSize], 32, 24, ticksPerSecond}
}

// read takes a fraction of a second or more, such as EDI's FFFFFF, for no stamp. Zero
// seconds make a stamp relative to the one-second pulse.
func (f stampField) read() (utco, seconds, fraction int64, present bool) {
	if f.bytes == nil {
		return 0, 0, 0, false
	}
	bits := binary.BigEndian.Uint64(f.bytes)
	utco = int64(bits >> (f.secondBits + f.fractionBits))
	seconds = int64(bits >> f.fractionBits & (1<<f.secondBits - 1))
	fraction = int64(bits & (1<<f.fractionBits - 1))
	return utco, seconds, fraction, fraction < int64(f.perSecond)
}

func (f stampField) write(utco, seconds, fraction int64) {
	whole := uint64(utco)<<f.secondBits | uint64(seconds)&(1<<f.secondBits-1)
	binary.BigEndian.PutUint64(f.bytes, whole<<f.fractionBits|uint64(fraction))
}

func (f stampField) stamp() Stamp {
	utco, seconds, fraction, present := f.read()
	if !present {
		return Stamp{}
	}
	return Stamp{Valid: true, Seconds: seconds, LeapSeconds: int(utco), Fraction: time.Duration(fraction) * time.Second / time.Duration(f.perSecond)}
}

func (f stampField) ticks(t time.Time) int64 {
	return int64(t.Nanosecond()) * int64(f.perSecond) / int64(time.Second)
}

func (f stampField) setAbsolute(to time.Time, leapSeconds int) {
	f.write(int64(leapSeconds), to.Unix()-epoch+int64(leapSeconds), f.ticks(to))
}

// set keeps UTCO, keeps a relative stamp relative, and leaves alone one that says "none".
func (f stampField) set(to time.Time) {
	switch utco, seconds, _, present := f.read(); {
	case !present:
	case seconds == 0:
		f.write(utco, 0, f.ticks(to))
	default:
		f.setAbsolute(to, int(utco))
	}
}

// move counts in the stamp's own unit, so that nothing is lost to rounding but a part
// of by itself. It reports whether there is a stamp.
func (f stampField) move(by time.Duration) bool {
	utco, seconds, fraction, present := f.read()
	if !present {
		return false
	}
	perSecond := int64(f.perSecond)
	carry := int64(by/time.Second) - 1
	fraction += (int64(by%time.Second+time.Second)*perSecond + int64(time.Second/2)) / int64(time.Second)
	if seconds != 0 {
		seconds += carry + fraction/perSecond
	}
	f.write(utco, seconds, fraction%perSecond)
	return true
}

// AppendStamped adds to dst an encoded TAG packet of MDI or EDI, with room for a timestamp if
// it has none. [Mover.Place] then fills that in.
func AppendStamped(dst, tagPacket []byte) ([]byte, error) {
	frame, fields := locateFields(tagPacket)
	if !frame.phased() {
		return dst, ErrNotFrame
	}
	packet, err := tag.Parse(tagPacket)
	if err != nil {
		return dst, err
	}
	blank := make([]byte, stampSize)
	switch {
	case fields.stamp.bytes != nil:
	case frame.Protocol == ProtocolMDI:
		packet.Items = slices.DeleteFunc(packet.Items, func(it tag.Item) bool { return it.Name == "tist" })
		packet.Items = append(packet.Items, tag.New("tist", blank))
	default:
		i := slices.IndexFunc(packet.Items, func(it tag.Item) bool { return it.Name == "deti" })
		deti := slices.Insert(slices.Clone(packet.Items[i].Value), dab.DETIHeadSize, blank...)
		deti[0] |= dab.HasATST
		packet.Items[i] = tag.New("deti", deti)
	}
	return packet.Append(dst)
}
