// Package handover lets a process replace its program, and carry sockets and notes across.
//
// The old program calls [Prepare] and [Leave], and shuts down as usual. Meanwhile each part
// gives what it would have closed or forgotten. [Successor.Become] then runs the new program
// in the same process, where each part takes its own under the same key. The state is global,
// since the file descriptors of a process are.
//
// The two programs may be of different versions. So keys stay as they are, and notes only gain fields.
package handover

import (
	"bytes"
	"encoding/gob"
	"net"
	"os"
	"sync"
	"sync/atomic"
	"syscall"
)

const (
	// variable has the descriptor of the estate's file, or else question.
	variable = "DCP_HANDOVER"
	question = "ask"
	// answer changes when an older program's estate would be misread.
	answer = "dcp handover 1\n"
)

// An estate is what one program leaves to the next.
type estate struct {
	// Sockets has descriptors, in the order in which they were given.
	Sockets map[string][]int
	Notes   map[string][]byte
}

var (
	leaving atomic.Bool

	mu        sync.Mutex
	given     = estate{map[string][]int{}, map[string][]byte{}}
	inherited estate
)

// Leave says that what ends from now on ends for the next program.
func Leave() { leaving.Store(true) }

// Leaving reports whether Leave has been called.
func Leaving() bool { return leaving.Load() }

// Arriving reports whether the program is taking over, until Settle. Frames are waiting then.
func Arriving() bool {
	mu.Lock()
	defer mu.Unlock()
	return inherited.Notes != nil
}

// Answer is for a --check that has passed. If Prepare is asking, it says that this program can take over.
func Answer() {
	if os.Getenv(variable) == question {
		_, _ = os.Stdout.WriteString(answer) // without it, Prepare refuses
	}
}

// Give is Keep for a socket that is about to be closed. It does nothing before Leave.
func Give(key string, socket any) bool { return Leaving() && Keep(key, socket) }

// Keep holds a socket open for the next program, and reports whether it does. The caller
// still closes its own. It does nothing for what is no socket of the system.
func Keep(key string, socket any) bool {
	system, ok := socket.(syscall.Conn)
	if !ok {
		return false
	}
	fd, err := duplicate(system)
	if err != nil {
		return false // the next program opens its own
	}
	mu.Lock()
	defer mu.Unlock()
	given.Sockets[key] = append(given.Sockets[key], fd)
	return true
}

// take returns the zero value if no socket is left under the key.
func take[S any](key string, open func(*os.File) (S, error)) (socket S) {
	mu.Lock()
	defer mu.Unlock()
	fds := inherited.Sockets[key]
	if len(fds) == 0 {
		return socket
	}
	inherited.Sockets[key] = fds[1:]
	file := os.NewFile(uintptr(fds[0]), key)
	socket, _ = open(file) // without it, the caller opens its own
	_ = file.Close()       // the result has a copy
	return socket
}

// Listener returns one that was given under the key, or nil.
func Listener(key string) net.Listener { return take(key, net.FileListener) }

// UDP returns a socket that was given under the key, or nil.
func UDP(key string) *net.UDPConn {
	conn, _ := take(key, net.FilePacketConn).(*net.UDPConn)
	return conn
}

// Conns returns connections that were given under the key, and that still have a peer.
func Conns(key string, limit int) (conns []net.Conn) {
	for range limit {
		conn := take(key, net.FileConn)
		if conn == nil {
			break
		}
		if conn.RemoteAddr() == nil {
			_ = conn.Close() // it has been reset
			continue
		}
		conns = append(conns, conn)
	}
	return conns
}

// Note keeps a value for the next program.
func Note[T any](key string, value T) {
	var encoded bytes.Buffer
	if err := gob.NewEncoder(&encoded).Encode(value); err != nil {
		return // the next program does without
	}
	mu.Lock()
	defer mu.Unlock()
	given.Notes[key] = encoded.Bytes()
}

// Recall returns what was noted under the key, once.
func Recall[T any](key string) (value T, found bool) {
	mu.Lock()
	encoded, found := inherited.Notes[key]
	delete(inherited.Notes, key)
	mu.Unlock()
	found = found && gob.NewDecoder(bytes.NewReader(encoded)).Decode(&value) == nil
	return value, found
}

// Settle closes the sockets that nothing has taken, and forgets the notes.
func Settle() {
	mu.Lock()
	defer mu.Unlock()
	for key, fds := range inherited.Sockets {
		for _, fd := range fds {
			_ = os.NewFile(uintptr(fd), key).Close() // nothing is written to it
		}
	}
	inherited = estate{}
}
