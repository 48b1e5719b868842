package testenv

import (
	"bytes"
	"encoding/binary"
	"os"
	"path/filepath"
	"sync"
	"testing"
	"time"
)

// Patience is how long a test waits for something that should happen at once.
// It is long so that a busy machine never fails a test.
const Patience = 60 * time.Second

// Eventually returns once done reports true, and fails the test after Patience.
func Eventually(tb testing.TB, what string, done func() bool) {
	tb.Helper()
	for began := time.Now(); !done(); time.Sleep(2 * time.Millisecond) {
		if time.Since(began) > Patience {
			tb.Fatalf("waited in vain for %s", what)
		}
	}
}

// File returns the path of a new temporary file with that name and content.
func File(tb testing.TB, name string, content []byte) string {
	tb.Helper()
	path := filepath.Join(tb.TempDir(), name)
	Check(tb, os.WriteFile(path, content, 0o600))
	return path
}

// SplitAF cuts an undamaged bare AF stream into its packets.
func SplitAF(stream []byte) (packets [][]byte) {
	for len(stream) > 0 {
		size := int(binary.BigEndian.Uint32(stream[2:])) + 12
		packets, stream = append(packets, stream[:size:size]), stream[size:]
	}
	return packets
}

// A Log is a writer whose text can be read while it is written.
type Log struct {
	mu   sync.Mutex
	text bytes.Buffer
}

// Write adds to the text, and never fails.
func (l *Log) Write(b []byte) (int, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.text.Write(b)
}

// String returns the text so far.
func (l *Log) String() string {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.text.String()
}
