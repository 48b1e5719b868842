package hdlc

// An Addressing is a rule for where the address field ends.
type Addressing uint8

// The rules. In both extended forms an octet whose least significant bit is 0
// announces another.
const (
	BasicAddress Addressing = iota // one octet
	ECMAAddress                    // extended, ECMA-40 clause 4.3.2
	GOSTAddress                    // extended, GOST 25873 clause 2.2.4: an octet 00 also ends it
)

// AllStations is the address that every station takes as its own.
const AllStations = 0xFF

// A Layout is the sizes of the fields, which a link agrees on beforehand.
type Layout struct {
	Addressing Addressing
	// ExtendedControl means two control octets rather than one.
	ExtendedControl bool
}

// Fields are the parts of a frame.
type Fields struct{ Address, Control, Information []byte }

// addressSize returns 0 if the address does not end within b.
func (l Layout) addressSize(b []byte) int {
	for i, octet := range b {
		if l.Addressing == BasicAddress || octet&1 == 1 || octet == 0 && l.Addressing == GOSTAddress {
			return i + 1
		}
	}
	return 0
}

func (l Layout) controlSize() int {
	if l.ExtendedControl {
		return 2
	}
	return 1
}

// Split returns views of the fields of a frame, or ErrShort.
func (l Layout) Split(frame []byte) (Fields, error) {
	control := l.addressSize(frame)
	information := control + l.controlSize()
	if control == 0 || information > len(frame) {
		return Fields{}, ErrShort
	}
	return Fields{frame[:control:control], frame[control:information:information], frame[information:]}, nil
}

// Append adds a frame to dst. It returns ErrInput for fields that Split would
// cut elsewhere.
func (l Layout) Append(dst []byte, f Fields) ([]byte, error) {
	if len(f.Address) == 0 || l.addressSize(f.Address) != len(f.Address) || len(f.Control) != l.controlSize() {
		return dst, ErrInput
	}
	return append(append(append(dst, f.Address...), f.Control...), f.Information...), nil
}
