//go:build unix

package handover

import (
	"bufio"
	"cmp"
	"context"
	"encoding/gob"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"os/signal"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"time"

	"golang.org/x/sys/unix"
)

const (
	// checkPatience is how long the new program may take over --check.
	checkPatience = 10 * time.Second
	// slowestStart limits the processor time of that check. A start does the same work, while frames wait.
	slowestStart = 150 * time.Millisecond
)

// Notify has SIGUSR2 sent to a channel.
func Notify(signals chan<- os.Signal) { signal.Notify(signals, syscall.SIGUSR2) }

// A Successor is a program that has passed its check.
type Successor struct {
	Path string
	// checked is the program's file as it was before the check.
	checked os.FileInfo
	file    *os.File
}

// Prepare finds the program by the name that this one was started with, and has it check the
// same arguments.
func Prepare(ctx context.Context) (*Successor, error) {
	path, err := exec.LookPath(os.Args[0])
	if err != nil {
		return nil, err
	}
	checked, err := os.Stat(path)
	if err != nil {
		return nil, err
	}
	ctx, cancel := context.WithTimeout(ctx, checkPatience)
	defer cancel()
	var complaints strings.Builder
	check := exec.CommandContext(ctx, path, slices.Concat([]string{"--check"}, os.Args[1:])...)
	check.Env, check.Stderr, check.WaitDelay = append(os.Environ(), variable+"="+question), &complaints, time.Second
	said, err := check.Output()
	if err != nil {
		return nil, fmt.Errorf("%s does not pass --check: %s", path, cmp.Or(strings.TrimSpace(complaints.String()), err.Error()))
	}
	if string(said) != answer {
		return nil, fmt.Errorf("%s is of a version that cannot take over on air", path)
	}
	if work := check.ProcessState.UserTime() + check.ProcessState.SystemTime(); work > slowestStart {
		return nil, fmt.Errorf("%s needs %v to start, and frames would be that late; a shorter standby programme loads faster", path, work.Round(time.Millisecond))
	}
	file, err := namelessFile()
	if err != nil {
		return nil, err
	}
	return &Successor{path, checked, file}, nil
}

// CheckUnchanged fails if the program's file is no longer the one that has passed.
func (s *Successor) CheckUnchanged() error {
	now, err := os.Stat(s.Path)
	if err != nil {
		return err
	}
	was := s.checked
	if !os.SameFile(was, now) || now.Size() != was.Size() || now.Mode() != was.Mode() || !now.ModTime().Equal(was.ModTime()) {
		return fmt.Errorf("%s has changed since its check: try again", s.Path)
	}
	return nil
}

// Dismiss is for a Successor that is not needed after all.
func (s *Successor) Dismiss() {
	_ = s.file.Close() // it is empty
}

// Become runs the program in place of this one. It returns only if it has failed.
func (s *Successor) Become() error {
	mu.Lock()
	defer mu.Unlock()
	if err := gob.NewEncoder(s.file).Encode(given); err != nil {
		return err
	}
	if _, err := s.file.Seek(0, io.SeekStart); err != nil {
		return err
	}
	// No other child may start now, since it would get the sockets too.
	syscall.ForkLock.Lock()
	defer syscall.ForkLock.Unlock()
	own := int(s.file.Fd())
	for _, fd := range given.descriptors(own) {
		if _, err := unix.FcntlInt(uintptr(fd), unix.F_SETFD, 0); err != nil {
			return err
		}
	}
	signal.Ignore(syscall.SIGUSR2) // another would kill the program as it starts
	environment := append(os.Environ(), variable+"="+strconv.Itoa(own))
	err := syscall.Exec(s.Path, os.Args, environment)
	// The file has gone since its check. Where the system still has the old one, that carries on.
	return errors.Join(fmt.Errorf("%s: %w", s.Path, err), syscall.Exec("/proc/self/exe", os.Args, environment))
}

func (e estate) descriptors(others ...int) []int {
	for _, fds := range e.Sockets {
		others = append(others, fds...)
	}
	return others
}

// Arrive reads what the program before has left, and reports whether there was one. It must come
// before any child is started.
func Arrive() (tookOver bool, err error) {
	fd, err := strconv.Atoi(os.Getenv(variable))
	if err != nil {
		return false, os.Unsetenv(variable)
	}
	file := os.NewFile(uintptr(fd), "handover")
	mu.Lock()
	defer mu.Unlock()
	err = gob.NewDecoder(bufio.NewReader(file)).Decode(&inherited)
	for _, socket := range inherited.descriptors() {
		unix.CloseOnExec(socket)
	}
	return true, errors.Join(err, file.Close(), os.Unsetenv(variable))
}

func duplicate(socket syscall.Conn) (fd int, err error) {
	raw, err := socket.SyscallConn()
	if err != nil {
		return 0, err
	}
	controlErr := raw.Control(func(own uintptr) { fd, err = unix.FcntlInt(own, unix.F_DUPFD_CLOEXEC, 0) })
	return fd, cmp.Or(controlErr, err)
}
