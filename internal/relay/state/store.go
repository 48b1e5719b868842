package state

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"sync"
	"syscall"
	"time"

	"github.com/dcp/dcp/internal/durable"
)

// patience is how long a disk that hangs can hold up an answer, or the exit.
const patience = 2 * time.Second

// A Store holds the state in memory, and writes it behind its callers' backs. It is safe
// for concurrent use.
type Store struct {
	path string // empty if nothing is kept

	mu    sync.Mutex
	state State
	// next is closed when the write that has not yet begun is done. It is nil if none is due.
	next    chan struct{}
	failure error
	// lost says why the process has begun without its state, until that is acknowledged.
	lost error

	// writing is held during a write, and guards the rest.
	writing sync.Mutex
	written []byte
	// unread means that the file could not be read, and is yet to be set aside.
	unread bool
}

// Open reads the state in a directory, which need not exist. Without a directory the Store
// keeps nothing. A file that cannot be read counts as empty, and is never written over.
func Open(directory string) *Store {
	s := &Store{state: empty()}
	if directory == "" {
		return s
	}
	s.path = filepath.Join(directory, fileName)
	var err error
	s.state, err = read(s.path)
	s.written = s.state.encode()
	if err != nil && !errors.Is(err, os.ErrNotExist) && !errors.Is(err, syscall.ENOTDIR) {
		s.lost = fmt.Errorf("the orders and changes in %s are lost, and the file is set aside: %w; give them again, or reload", s.path, err)
		s.unread = true
		s.Update(func(*State) {})
	}
	return s
}

// Keeps reports whether the state outlasts the process.
func (s *Store) Keeps() bool { return s.path != "" }

// View shows the state to a function that changes nothing.
func (s *Store) View(look func(State)) {
	s.mu.Lock()
	defer s.mu.Unlock()
	look(s.state)
}

// Update changes the state, and does not wait for the disk.
func (s *Store) Update(change func(*State)) { s.update(change) }

func (s *Store) update(change func(*State)) (saved <-chan struct{}) {
	s.mu.Lock()
	defer s.mu.Unlock()
	change(&s.state)
	if s.next == nil {
		s.next = make(chan struct{})
		go s.save(s.next)
	}
	return s.next
}

// Sync waits until the state is on the disk, and tries again if the last write has failed.
func (s *Store) Sync() error {
	select {
	case <-s.update(func(*State) {}):
		return s.Err()
	case <-time.After(patience):
		return errors.New("the disk does not answer")
	}
}

// Err returns why the last write has failed, if it has.
func (s *Store) Err() error {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.failure
}

// Lost returns why the state could not be read at the start, if that is so and unacknowledged.
func (s *Store) Lost() error {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.lost
}

// Acknowledge says that an operator has acted since the start.
func (s *Store) Acknowledge() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.lost = nil
}

func (s *Store) save(done chan<- struct{}) {
	defer close(done)
	s.writing.Lock()
	defer s.writing.Unlock()
	s.mu.Lock()
	s.next = nil
	text := s.state.encode()
	s.mu.Unlock()

	err := s.store(text)
	s.mu.Lock()
	defer s.mu.Unlock()
	s.failure = err
}

func (s *Store) store(text []byte) error {
	if s.unread {
		if err := os.Rename(s.path, s.path+".unread"); err != nil && !errors.Is(err, os.ErrNotExist) {
			return err
		}
		s.unread = false
	}
	if !s.Keeps() || bytes.Equal(text, s.written) {
		return nil
	}
	if err := durable.Write(s.path, text); err != nil {
		return err
	}
	s.written = text
	return nil
}

// Encoded returns the state for Adopt in another program, whether it is kept or not.
func (s *Store) Encoded() []byte {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.state.encode()
}

// Adopt replaces the state, unless the text cannot be read.
func (s *Store) Adopt(text []byte) {
	if adopted, err := decode(text); err == nil {
		s.Update(func(state *State) { *state = adopted })
	}
}
