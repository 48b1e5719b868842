package unwrap

import (
	"bytes"
	"compress/gzip"
	"context"
	"errors"
	"fmt"
	"io"
	"os"

	"github.com/dcp/dcp/internal/link/address"

	"github.com/dcp/dcp/internal/format/capture"
	"github.com/dcp/dcp/internal/format/carrier"
	"github.com/dcp/dcp/pkg/fio"
)

const (
	gzipMagic = "\x1f\x8b\x08"
	// MaxSearch is how far into a file the first whole record is looked for.
	MaxSearch = 2 << 20
)

// A Content is the bytes of a file, uncompressed, and what they are.
type Content struct {
	io.Reader
	Format address.Format
	Zipped bool
}

// Recognise looks at the start of a file. In a live one it waits for no more than
// four bytes. cut is called if gzip data ends too soon.
func Recognise(file io.Reader, live bool, cut func()) (Content, error) {
	head := &lookahead{source: file}
	head.fill(capture.MagicSize)
	zipped := bytes.HasPrefix(head.bytes, []byte(gzipMagic))
	if zipped {
		unzipped, err := gzip.NewReader(head)
		if err != nil {
			return Content{}, fmt.Errorf("its gzip header is damaged: %w", err)
		}
		head = &lookahead{source: &gunzip{Reader: unzipped, cut: cut}}
		head.fill(capture.MagicSize)
	}
	format, certain := FormatOf(head.bytes)
	if !certain && !live && head.err == nil {
		head.fill(MaxSearch)
		format, _ = FormatOf(head.bytes)
	}
	return Content{head, format, zipped}, nil
}

// FormatOf also knows a fio_ file that starts in mid-record or with damage.
func FormatOf(head []byte) (_ address.Format, certain bool) {
	switch {
	case capture.Recognise(head):
		return address.FormatPcap, true
	case bytes.HasPrefix(head, []byte(fio.Magic)):
		return address.FormatFIO, true
	}
	if size := carrier.SizeOfUnit(head); size != 0 {
		// A record that was cut just before its unit has other items or records behind.
		switch {
		case size >= int64(len(head)):
			return address.FormatRaw, false
		case carrier.SizeOfUnit(head[size:]) != 0:
			return address.FormatRaw, true
		}
		head = head[size:]
	}
	for {
		at := bytes.Index(head, []byte(fio.Magic))
		if at < 0 {
			return address.FormatRaw, false
		}
		if r, _, err := fio.Parse(head[at:]); err == nil && carrier.SizeOfUnit(r.Unit) != 0 {
			return address.FormatFIO, true
		}
		head = head[at+len(fio.Magic):]
	}
}

// A lookahead is a reader whose first bytes have been looked at.
type lookahead struct {
	source io.Reader
	bytes  []byte
	err    error
}

// fill reads until at least n bytes are at hand.
func (l *lookahead) fill(n int) {
	l.bytes = append(make([]byte, 0, max(n, ReadSize)), l.bytes...)
	for len(l.bytes) < n && l.err == nil {
		var got int
		got, l.err = l.source.Read(l.bytes[len(l.bytes):cap(l.bytes)])
		l.bytes = l.bytes[:len(l.bytes)+got]
	}
}

func (l *lookahead) Read(b []byte) (int, error) {
	switch {
	case len(l.bytes) > 0:
		n := copy(b, l.bytes)
		l.bytes = l.bytes[n:]
		return n, nil
	case l.err != nil:
		return 0, l.err
	default:
		return l.source.Read(b)
	}
}

// A gunzip takes cut data for an end, and says where other damage lies.
type gunzip struct {
	*gzip.Reader
	offset int64
	cut    func()
}

func (g *gunzip) Read(b []byte) (int, error) {
	n, err := g.Reader.Read(b)
	g.offset += int64(n)
	_, ofDisk := errors.AsType[*os.PathError](err)
	switch {
	case errors.Is(err, io.ErrUnexpectedEOF):
		g.cut()
		g.cut, err = func() {}, io.EOF
	case err != nil && !errors.Is(err, io.EOF) && !errors.Is(err, context.Canceled) && !ofDisk:
		err = fmt.Errorf("the gzip data is damaged, and cannot be read past byte %d of its content: %w", g.offset, err)
	}
	return n, err
}

// FirstBytesOnly makes recognise treat a file as it does a pipe.
const FirstBytesOnly = true
