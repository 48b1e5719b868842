package iec

func checksum(user []byte) (sum byte) {
	for _, octet := range user {
		sum += octet
	}
	return sum
}

func (l Link) appendFT1(dst, user []byte) []byte {
	length := byte(len(user))
	switch {
	case l.Format == FT11:
		return append(append(dst, 2*length), user...)
	case l.Fixed != 0:
		dst = append(dst, startFixed)
	default:
		dst = append(dst, startVariable, length, length, startVariable)
	}
	return append(append(dst, user...), checksum(user), endCharacter)
}

func (l Link) parseFT11(b []byte) (r reading) {
	switch size := 1 + int(b[0]/2); {
	case b[0]&1 != 0:
		return r.with(ErrStart, 1)
	case size-1 > l.maxUser():
		return r.with(ErrTooLong, 1)
	case size > len(b):
		return r.with(ErrTruncated, size)
	default:
		r.Data = b[1:size:size]
		return r.with("", size)
	}
}

func (l Link) parseFT12(b []byte) (r reading) {
	const header = headerFT12
	r.Start = uint16(b[0])
	switch {
	case b[0] == SingleE5 || b[0] == SingleA2:
		r.Single = true
		return r.with("", 1)
	case b[0] == startFixed && l.Fixed != 0:
		return r.userAndEnd(b, 1, l.Fixed)
	case b[0] != startVariable:
		return r.with(ErrStart, 1)
	case len(b) > 2 && b[1] != b[2]:
		return r.with(ErrLength, 3)
	case len(b) < header:
		return r.with(ErrTruncated, len(b)+1)
	case b[3] != startVariable:
		return r.with(ErrStart, header)
	case int(b[1]) > l.maxUser():
		r.extent = header + int(b[1]) + 2
		r.trusted = true
		return r.with(ErrTooLong, header)
	default:
		r.trusted = true
		return r.userAndEnd(b, header, int(b[1]))
	}
}

// userAndEnd reads the part of an FT1.2 frame that follows its header.
func (r reading) userAndEnd(b []byte, header, length int) reading {
	sum := header + length
	r.extent = sum + 2
	switch {
	case len(b) <= sum:
		return r.with(ErrTruncated, sum+1)
	case b[sum] != checksum(b[header:sum]):
		return r.with(ErrCheck, sum+1)
	case len(b) < r.extent:
		return r.with(ErrTruncated, r.extent)
	case b[sum+1] != endCharacter:
		return r.with(ErrEnd, r.extent)
	default:
		r.Data = b[header:sum:sum]
		return r.with("", r.extent)
	}
}
