//go:build purego || !amd64

package crc16

func update(register uint16, b []byte) uint16 { return lookUp(register, b) }
