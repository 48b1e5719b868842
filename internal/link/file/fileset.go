package file

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"syscall"
	"time"

	"github.com/dcp/dcp/internal/link/address"
	"github.com/dcp/dcp/internal/link/endpoint"
	"github.com/dcp/dcp/internal/link/unwrap"

	"github.com/dcp/dcp/internal/format/series"
)

const (
	// pruneEvery is how often keep= is applied between rotations, and
	// pruneWhenFull how often while nothing can be written.
	pruneEvery, pruneWhenFull = time.Minute, 5 * time.Second
	// verifyEvery is how often a live recording checks that its file is still there.
	verifyEvery = 500 * time.Millisecond
)

// A fileSet is the regular file, or the rotating files, of a recorder. A file on it
// grows by whole writes or not at all.
type fileSet struct {
	log      *slog.Logger
	header   []byte
	rotation *series.Rotation // nil for a single file
	appends  bool
	// keeps means that no file is replaced, and beside that this has led to a numbered one.
	keeps, beside bool
	watches       bool
	// continues means that an earlier run has recorded here.
	continues bool
	// prepare settles which file is written. It is nil once that has worked.
	prepare func() error

	// target is the name that was asked for, and path that of the present file.
	target, path     string
	file             *os.File // nil between files and after an error
	size             int64
	created, begun   bool
	pruned, verified time.Time
	rotated          time.Time // the time of the present file's first record
}

func openFileSet(out *endpoint.OutputEnv, e *encoder, live bool) (*fileSet, error) {
	a := out.Address
	s := &fileSet{log: out.Log, target: a.Target, header: e.header, appends: out.Append && e.writesRecords(), keeps: live || out.Keep, watches: live}
	s.prepare = func() error { return s.chooseFile(a) }
	if a.Rotates() {
		s.rotation = &series.Rotation{Pattern: series.NewPattern(a.Target), Every: a.Rotate, Keep: a.Keep}
		s.rotation.Spares = func(path string) bool { return !couldBeOurs(a, path) || isBusy(path) }
		s.continues = s.appends && len(s.rotation.Pattern.Paths()) > 0
		s.prepare = func() error { return tryDirectory(s.rotation.Pattern.Root()) }
	}
	switch err := s.prepare(); {
	case err == nil || live && (errors.Is(err, syscall.ENOSPC) || errors.Is(err, syscall.EDQUOT)):
		s.prepare = nil // on a full disk the other outputs must start all the same
	case live && out.AwaitDevice:
		out.Health.Down(endpoint.WithoutPath(err))
	default:
		return nil, err
	}
	return s, nil
}

// finishOpening is for a disk that was not there at first. It may have brought files with it.
func (s *fileSet) finishOpening() error {
	if s.prepare == nil {
		return nil
	}
	if err := s.prepare(); err != nil {
		return err
	}
	s.prepare = nil
	if s.rotation != nil {
		s.path = ""
		s.rotate(time.Now())
	}
	return nil
}

func tryDirectory(dir string) error {
	file, err := os.CreateTemp(dir, ".dcp")
	if err != nil {
		return err
	}
	return cmp.Or(file.Close(), os.Remove(file.Name()))
}

// chooseFile settles what becomes of a file that has the output's name. Only fio_ is
// carried on, since only its readers get over a torn record and know of the pause.
func (s *fileSet) chooseFile(a address.Address) error {
	s.path, s.beside = a.Target, false
	switch info, err := os.Stat(s.path); {
	case err != nil || info.Size() == 0:
	case !s.keeps && !couldBeOurs(a, s.path):
		return errForeign
	case !s.keeps:
	case s.appends && takesRecords(s.path):
		s.continues = true
	default:
		if err := tryDirectory(filepath.Dir(s.path)); err != nil {
			return err
		}
		s.moveBeside("the file exists and stays as it is")
	}
	return s.open()
}

func (s *fileSet) moveBeside(reason string) {
	s.path, s.beside, s.continues = series.Beside(s.target), true, false
	s.log.Warn(reason+", so this run records to "+s.path, "file", s.target)
}

// takesRecords reports whether a file is certainly a recording, and not compressed.
func takesRecords(path string) (takes bool) {
	_ = withFile(path, func(file *os.File) error { // one that cannot be read is not known to be one
		c, err := unwrap.Recognise(file, !unwrap.FirstBytesOnly, func() {})
		takes = err == nil && c.Format == address.FormatFIO && !c.Zipped
		return err
	})
	return takes
}

// open passes over the files that another output is writing, or else fails.
func (s *fileSet) open() error {
	for {
		switch err := s.openLocked(); {
		case !errors.Is(err, errBusy):
			return err
		case s.rotation != nil:
			s.path = s.rotation.Next(s.rotated, false)
			s.passUsedParts()
		case s.keeps:
			s.moveBeside("another dcp is writing the file")
		default:
			return err
		}
	}
}

func (s *fileSet) openLocked() error {
	if s.rotation != nil {
		if err := os.MkdirAll(filepath.Dir(s.path), 0o777); err != nil {
			return err
		}
	}
	// Through a dangling link, the name exists although the file does not.
	_, err := os.Lstat(s.path)
	s.created = errors.Is(err, os.ErrNotExist)
	// Windows locks no file that is open only for appending.
	file, err := os.OpenFile(s.path, os.O_RDWR|os.O_CREATE|os.O_APPEND, 0o666)
	if err != nil {
		return err
	}
	if !tryLock(file) {
		return errors.Join(errBusy, file.Close())
	}
	info, err := file.Stat()
	if err != nil {
		return errors.Join(err, file.Close())
	}
	s.file, s.size = file, info.Size()
	return nil
}

func (s *fileSet) release() error {
	if s.file == nil {
		return nil
	}
	file := s.file
	s.file = nil
	return file.Close()
}

// isDue reports whether a record needs the next file. before and after are the
// bytes that wait to be added, without and with it.
func (s *fileSet) isDue(at time.Time, before, after int) bool {
	if s.rotation == nil {
		return false
	}
	if s.size == 0 && before == 0 {
		after = 0 // a record larger than the limit gets a file to itself
	}
	return s.rotation.Due(at, max(s.size, int64(len(s.header)))+int64(after))
}

func (s *fileSet) rotate(at time.Time) {
	if err := s.release(); err != nil {
		s.log.Error("the end of a file may be lost: "+endpoint.WithoutPath(err).Error(), "file", s.path)
	}
	resumes := s.appends && s.path == ""
	s.path, s.size, s.pruned, s.rotated = s.rotation.Next(at, resumes), 0, time.Time{}, at
	if info, err := os.Stat(s.path); resumes && err == nil && takesRecords(s.path) {
		s.size = info.Size()
	} else {
		s.passUsedParts()
	}
}

// passUsedParts is for a second recorder with the same pattern, which takes numbers too.
func (s *fileSet) passUsedParts() {
	for info, err := os.Stat(s.path); err == nil && info.Size() > 0; info, err = os.Stat(s.path) {
		s.path = s.rotation.Next(s.rotated, false)
	}
}

func (s *fileSet) prune(every time.Duration) {
	if s.rotation == nil || time.Since(s.pruned) < every {
		return
	}
	s.pruned = time.Now()
	deleted, err := s.rotation.Prune(s.pruned)
	if len(deleted) > 0 {
		s.log.Info("deleted old recordings", "files", len(deleted), "last", deleted[len(deleted)-1])
	}
	if err != nil {
		s.log.Warn("keep= cannot delete a file: " + err.Error())
	}
}

// isGone is for someone who makes room by moving or deleting the very file.
func (s *fileSet) isGone() bool {
	if !s.watches || s.file == nil || time.Since(s.verified) < verifyEvery {
		return false
	}
	s.verified = time.Now()
	open, openErr := s.file.Stat()
	named, err := os.Stat(s.path)
	return errors.Is(err, os.ErrNotExist) || err == nil && openErr == nil && !os.SameFile(open, named)
}

func (s *fileSet) add(records []byte) error {
	s.prune(pruneEvery)
	err := s.Write(records)
	if err != nil {
		_ = s.release() // the first error says more
		if info, err := os.Lstat(s.path); s.rotation != nil && err == nil && info.Mode().IsRegular() && info.Size() == 0 {
			_ = os.Remove(s.path) // it is made again at the next attempt
		}
		s.prune(pruneWhenFull)
	}
	return err
}

func (s *fileSet) Write(records []byte) error {
	if err := s.finishOpening(); err != nil {
		return err
	}
	if s.isGone() {
		s.log.Warn("the recording has been moved or deleted, and starts again", "file", s.path)
		_ = s.release() // the file is no longer ours
	}
	if s.file == nil {
		if err := s.open(); err != nil {
			return err
		}
	}
	if !s.begun && s.rotation == nil && !s.keeps && s.size > 0 {
		if err := os.Truncate(s.path, 0); err != nil {
			return err
		}
		s.log.Info(fmt.Sprintf("replaced the %d bytes that were in the file", s.size), "file", s.path)
		s.size = 0
	}
	s.begun = true
	if s.size == 0 && s.header != nil {
		records = append(bytes.Clone(s.header), records...)
	}
	n, err := s.file.Write(records)
	if err == nil {
		s.size += int64(n)
	} else if info, statErr := s.file.Stat(); n > 0 && statErr == nil {
		s.cutTo(info, info.Size()-int64(n))
	}
	return err
}

// cutTo goes by the name, since Windows will not cut a file that is open for
// appending. If it fails, readers pass over the torn record.
func (s *fileSet) cutTo(open os.FileInfo, size int64) {
	if named, err := os.Stat(s.path); err == nil && os.SameFile(open, named) {
		_ = os.Truncate(s.path, size)
	}
}

func (s *fileSet) Close(abandoned bool) (err error) {
	if !s.begun && !abandoned && s.rotation == nil && !s.beside {
		err = s.Write(nil) // an empty result, too, replaces the old one
	}
	if s.begun {
		s.prune(0)
	}
	wasOpen := s.file != nil
	err = cmp.Or(err, s.release())
	if wasOpen && !s.begun && s.created {
		err = cmp.Or(err, os.Remove(s.path))
	}
	return err
}
