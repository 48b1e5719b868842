package airlog

import (
	"cmp"
	"context"
	"errors"
	"os"
	"slices"
	"sync"
	"time"

	"github.com/dcp/dcp/internal/durable"
	"github.com/dcp/dcp/pkg/dcp"
)

const (
	// writeEvery is what a crash loses, besides a silence that has not yet raised the alarm.
	writeEvery = 4 * time.Second
	// patience is how long a disk that hangs can hold up the exit.
	patience = 2 * time.Second
	// shrinkAt is the size at which the present day's file is shrunk.
	shrinkAt = 2 * dayBudget
)

// A Log has the books of a process's streams. It is safe for concurrent use, and none of its
// methods but Close waits for the disk.
type Log struct {
	state   string
	life    context.Context
	end     context.CancelFunc
	writers sync.WaitGroup

	mu    sync.Mutex
	books map[string]*Book
}

// Open returns the log in a state folder, which need not exist.
func Open(state string) *Log {
	l := &Log{state: state, books: map[string]*Book{}}
	l.life, l.end = context.WithCancel(context.Background())
	return l
}

// Book returns that of a stream. It lasts as long as the Log, so that its files have one writer.
func (l *Log) Book(stream string) *Book {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.books[stream] == nil {
		b := &Book{folder: folderOf(l.state, stream)}
		l.books[stream] = b
		l.writers.Go(func() { b.keepWriting(l.life) })
	}
	return l.books[stream]
}

// EndOthers ends the streams that an earlier process has left and that this one lacks, so that
// they miss nothing more.
func (l *Log) EndOthers(present []string) {
	now := time.Now()
	l.writers.Go(func() {
		names, _ := Streams(l.state) // a folder that cannot be read fails the writes too
		for _, name := range names {
			if slices.Contains(present, name) {
				continue
			}
			if last, _ := entriesBefore(folderOf(l.state, name), now.Add(day)); isDue(last) {
				l.Book(name).Note(Event{Time: now, Kind: Ended, Text: "the relay no longer has the stream"})
			}
		}
	})
}

// Err returns why a stream's last write has failed, if one has.
func (l *Log) Err() (err error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	for _, b := range l.books {
		b.mu.Lock()
		err = cmp.Or(err, b.failure)
		b.mu.Unlock()
	}
	return err
}

// Close writes what is left.
func (l *Log) Close() error {
	l.end()
	done := make(chan struct{})
	go func() {
		l.writers.Wait()
		close(done)
	}()
	select {
	case <-done:
		return l.Err()
	case <-time.After(patience):
		return errors.New("the disk does not answer")
	}
}

// A Book is a Ledger with a clock and a folder.
type Book struct {
	folder string

	// mu is never held while the disk is at work.
	mu      sync.Mutex
	ledger  Ledger
	failure error

	// These belong to keepWriting.
	unwritten []Entry
	today     time.Time
}

// Begin is [Ledger.Begin].
func (b *Book) Begin(switches bool) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.ledger.Begin(time.Now(), switches)
}

// Await is [Ledger.Await].
func (b *Book) Await() {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.ledger.Await(time.Now())
}

// Add is [Ledger.Add].
func (b *Book) Add(p *dcp.Packet) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.ledger.Add(time.Now(), p)
}

// Note is [Ledger.Note].
func (b *Book) Note(e Event) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.ledger.Note(e)
}

// End is [Ledger.End].
func (b *Book) End(why string) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.ledger.End(time.Now(), why)
}

func (b *Book) keepWriting(ctx context.Context) {
	for ticks, last := time.Tick(writeEvery), false; !last; {
		select {
		case <-ticks:
		case <-ctx.Done():
			last = true
		}
		b.mu.Lock()
		b.unwritten = append(b.unwritten, b.ledger.Take(time.Now())...)
		b.mu.Unlock()

		err := b.write()
		if len(b.unwritten) > maxPending {
			b.unwritten = withFewerEvents(joined(b.unwritten, time.Hour), maxPending/2)
		}
		b.mu.Lock()
		b.failure = err
		b.mu.Unlock()
	}
}

// write keeps what it could not write for the next try.
func (b *Book) write() (untidy error) {
	for len(b.unwritten) > 0 {
		date := b.unwritten[0].time().Truncate(day)
		count := 1
		for count < len(b.unwritten) && b.unwritten[count].time().Truncate(day).Equal(date) {
			count++
		}
		size, err := appendTo(pathOf(b.folder, date), b.unwritten[:count])
		if err != nil {
			return err
		}
		b.unwritten = b.unwritten[count:]
		if size > shrinkAt {
			untidy = errors.Join(untidy, shrink(pathOf(b.folder, date)))
		}
		if !date.Equal(b.today) {
			b.today = date
			untidy = errors.Join(untidy, tidy(b.folder, date))
		}
	}
	return untidy
}

func shrink(path string) error {
	entries, _, err := readDay(path)
	if err != nil {
		return err
	}
	return durable.Write(path, shrunk(entries))
}

// tidy brings the days before today within their budget.
func tidy(folder string, today time.Time) error {
	errs := prune(folder, today)
	days, err := daysIn(folder)
	days = slices.DeleteFunc(days, today.Equal)
	for i, date := range days {
		path := pathOf(folder, date)
		if info, err := os.Stat(path); err == nil && (info.Size() > dayBudget || i == len(days)-1) {
			errs = errors.Join(errs, shrink(path))
		}
	}
	return errors.Join(errs, err)
}

// prune goes by the number of days as well as by their age, so that a wrong clock erases nothing.
func prune(folder string, now time.Time) error {
	days, errs := daysIn(folder)
	for _, date := range days[:max(len(days)-keptDays-1, 0)] {
		if now.Sub(date) > keptDays*day {
			errs = errors.Join(errs, os.Remove(pathOf(folder, date)))
		}
	}
	return errs
}
