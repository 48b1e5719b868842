package transport

// Checksummed reports whether the link drops what it damages, as UDP and TCP do. A
// line code on TCP stands for a serial line behind a terminal server, which does not.
func (a Address) Checksummed() bool { return a.isNetwork() && !a.framed() }
