package mdi

import (
	"encoding/binary"
	"time"
)

// A stampField is a view of 64 bits of UTCO, seconds and a fraction: MDI's tist or
// EDI's ATST. The zero value is a stamp that is absent.
type stampField struct {
	bytes                    []byte
	secondBits, fractionBits uint8
	perSecond                int32
}

func tistField(value []byte) stampField { return stampField{value, 40, 10, 1000} }

func atstField(from []byte) stampField {
	if len(from) < 8 {
		return stampField{}
	}
	return stampField{from[:8], 32, 24, ticksPerSecond}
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

// time is zero unless the stamp is absolute.
func (f stampField) time() time.Time {
	utco, seconds, fraction, present := f.read()
	if !present || seconds == 0 {
		return time.Time{}
	}
	return time.Unix(epoch+seconds-utco, fraction*int64(time.Second)/int64(f.perSecond)).UTC()
}

// set keeps UTCO, keeps a relative stamp relative, and leaves alone one that says "none".
func (f stampField) set(to time.Time) {
	utco, seconds, _, present := f.read()
	if !present {
		return
	}
	if seconds != 0 {
		seconds = to.Unix() - epoch + utco
	}
	f.write(utco, seconds, int64(to.Nanosecond())*int64(f.perSecond)/int64(time.Second))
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

// Shift moves the timestamp of an encoded TAG packet in place, so its AF CRC must be made
// anew. MDI goes to the nearest millisecond, and a relative stamp wraps at one second.
// Shift reports false, and changes nothing, if the packet has no timestamp.
func Shift(tagPacket []byte, by time.Duration) bool {
	_, fields := locateFields(tagPacket)
	return fields.stamp.move(by)
}
