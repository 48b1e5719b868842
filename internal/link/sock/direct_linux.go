package sock

import (
	"io"
	"net"
	"os"
	"sync"
	"syscall"
	"unsafe"

	"golang.org/x/sys/unix"
)

// maxVectors is how many buffers go in one system call.
const maxVectors = 64

// Direct returns the connection with cheaper reads and writes, if it is one of plain TCP. Those
// of package net wake the runtime's monitor thread, which costs a slow stream more than its
// bytes do. The calls never block, so the scheduler need not know of them.
func Direct(conn net.Conn) net.Conn {
	plain, ok := conn.(*net.TCPConn)
	if !ok {
		return conn
	}
	raw, err := plain.SyscallConn()
	if err != nil {
		return conn
	}
	c := &directConn{TCPConn: plain, raw: raw}
	c.reading.init(unix.SYS_READV, "read", 1)
	c.writing.init(unix.SYS_WRITEV, "write", maxVectors)
	return c
}

type directConn struct {
	*net.TCPConn
	raw              syscall.RawConn
	reading, writing vectorCall
}

// A vectorCall is readv or writev, and its result.
type vectorCall struct {
	sync.Mutex
	number  uintptr
	name    string
	vectors []unix.Iovec
	try     func(fd uintptr) bool
	moved   uintptr
	errno   unix.Errno
}

func (v *vectorCall) init(number uintptr, name string, vectors int) {
	v.number, v.name, v.vectors = number, name, make([]unix.Iovec, 0, vectors)
	v.try = func(fd uintptr) bool {
		for v.errno = unix.EINTR; v.errno == unix.EINTR; {
			v.moved, _, v.errno = unix.RawSyscall(v.number, fd, uintptr(unsafe.Pointer(unsafe.SliceData(v.vectors))), uintptr(len(v.vectors)))
		}
		return v.errno != unix.EAGAIN
	}
}

// call waits with await until some bytes have moved. Its errors are those of package net.
func (c *directConn) call(v *vectorCall, await func(func(uintptr) bool) error, buffers ...[]byte) (int, error) {
	v.vectors = v.vectors[:min(len(buffers), cap(v.vectors))]
	defer clear(v.vectors)
	for i := range v.vectors {
		v.vectors[i].Base = unsafe.SliceData(buffers[i])
		v.vectors[i].SetLen(len(buffers[i]))
	}
	err := await(v.try)
	if failed, ok := err.(*net.OpError); ok { //nolint:errorlint // it is the outermost that names the call
		failed.Op = v.name
	}
	switch {
	case err != nil:
		return 0, err
	case v.errno != 0:
		return 0, &net.OpError{Op: v.name, Net: "tcp", Source: c.LocalAddr(), Addr: c.RemoteAddr(), Err: os.NewSyscallError(v.name, v.errno)}
	default:
		return int(v.moved), nil
	}
}

func (c *directConn) Read(b []byte) (int, error) {
	c.reading.Lock()
	defer c.reading.Unlock()
	n, err := c.call(&c.reading, c.raw.Read, b)
	if n == 0 && err == nil && len(b) > 0 {
		return 0, io.EOF
	}
	return n, err
}

func (c *directConn) Write(b []byte) (int, error) {
	if len(b) == 0 {
		return c.TCPConn.Write(b) // unlike writev, that reports a broken connection
	}
	n, err := c.writeBuffers(&net.Buffers{b})
	return int(n), err
}

func (c *directConn) writeBuffers(left *net.Buffers) (written int64, err error) {
	c.writing.Lock()
	defer c.writing.Unlock()
	for len(*left) > 0 {
		n, err := c.call(&c.writing, c.raw.Write, *left...)
		if err != nil {
			return written, err
		}
		written += int64(n)
		for len(*left) > 0 && n >= len((*left)[0]) {
			n -= len((*left)[0])
			*left = (*left)[1:]
		}
		if n > 0 {
			(*left)[0] = (*left)[0][n:]
		}
	}
	return written, nil
}

// WriteBuffers is [net.Buffers.WriteTo], also for a connection from Direct.
func WriteBuffers(conn net.Conn, left *net.Buffers) (int64, error) {
	if direct, ok := conn.(*directConn); ok {
		return direct.writeBuffers(left)
	}
	return left.WriteTo(conn)
}
