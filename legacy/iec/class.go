package iec

// A Class is a class of data integrity (clause 4.1).
type Class string

// The classes, from the weakest.
const (
	NoClass Class = "none"
	I1      Class = "I1" // cyclic updates and measurements
	I2      Class = "I2" // events, status and counter readings
	I3      Class = "I3" // critical data and remote commands
)

// ClassErrorRate is the bit error rate at which a class is judged.
const ClassErrorRate = 1e-4

// Classify returns the class of any code, from its Hamming distance and the
// residual error rate of one block as a function of the bit error rate.
func Classify(distance int, residual func(p float64) float64) Class {
	switch rate := residual(ClassErrorRate); {
	case distance < 2 || rate > 1e-6:
		return NoClass
	case distance < 4 || rate > 1e-10:
		return I1
	case rate > 1e-14:
		return I2
	}
	for p := 0.5; p > ClassErrorRate; p /= 1.1 {
		if residual(p) > 1e-12 {
			return I2
		}
	}
	return I3
}

// Distance returns the fewest wrong line bits that can pass unnoticed.
func (f Format) Distance() int {
	switch f {
	case FT11:
		return 2
	case FT12, FT2:
		return 4
	default:
		return 6
	}
}

// Class returns the class of the format, judged by its longest block, or in
// FT1.1 by one character.
func (f Format) Class() Class {
	return Classify(f.Distance(), func(p float64) float64 {
		c, link := Unsupervised(p), Link{Format: f}
		switch f {
		case FT11:
			return c.Character().Residual
		case FT12:
			return link.Figures(c, maxLength).Residual
		default:
			link.Fixed = link.blockSize()
			return link.Figures(c, link.Fixed).Residual
		}
	})
}
