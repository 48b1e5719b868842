package udp

import (
	"encoding/binary"
	"errors"
	"net"
	"net/netip"
	"syscall"
	"unsafe"
)

// joinSource makes a source-specific join, which x/net lacks on Windows.
func joinSource(conn *net.UDPConn, device *net.Interface, group, source netip.Addr) error {
	const joinSourceGroup = 45 // MCAST_JOIN_SOURCE_GROUP
	// This is GROUP_SOURCE_REQ, whose addresses are SOCKADDR_STORAGE.
	var request struct {
		index, _  uint32
		addresses [2][128]byte
	}
	if device != nil {
		request.index = uint32(device.Index)
	}
	level, family, offset := int32(syscall.IPPROTO_IPV6), uint16(syscall.AF_INET6), 8
	if group.Is4() {
		level, family, offset = syscall.IPPROTO_IP, syscall.AF_INET, 4
	}
	for i, ip := range []netip.Addr{group, source} {
		binary.NativeEndian.PutUint16(request.addresses[i][:], family)
		copy(request.addresses[i][offset:], ip.AsSlice())
	}
	raw, err := conn.SyscallConn()
	if err != nil {
		return err
	}
	closed := raw.Control(func(fd uintptr) {
		err = syscall.Setsockopt(syscall.Handle(fd), level, joinSourceGroup, (*byte)(unsafe.Pointer(&request)), int32(unsafe.Sizeof(request)))
	})
	return errors.Join(closed, err)
}
