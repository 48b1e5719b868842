package command

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"regexp"
	"strings"
	"time"

	"github.com/dcp/dcp/internal/cli/console"
)

// readerGrace is how long a last write may take once the command is to end.
const readerGrace = 2 * time.Second

var errNotRead = errors.New("its reader did not take it in time")

// deliver runs a write that a reader may hold up. A write to a full pipe cannot be
// interrupted, so it is left behind if it is still stuck some time after ctx has ended.
func deliver(ctx context.Context, write func() error) error {
	done := make(chan error, 1)
	go func() { done <- write() }()
	select {
	case err := <-done:
		return err
	case <-ctx.Done():
	}
	select {
	case err := <-done:
		return err
	case <-time.After(readerGrace):
		return errNotRead
	}
}

// Print writes text, and gives up on a stalled reader once ctx has ended.
func Print(ctx context.Context, dst io.Writer, text string) error {
	return deliver(ctx, func() error {
		_, err := io.WriteString(dst, text)
		return err
	})
}

// reportOpening matches how each report begins: that of a relay, of dcp-soak and its
// subcommands, and the verdict as JUnit XML and HTML.
var reportOpening = regexp.MustCompile(`^(\{\n(  "name": .*\n)?  "(state|packets|verdict|link|ber)": ` +
	`|<\?xml.*\n<testsuite name="dcp-soak"|<!DOCTYPE html>\n(.*\n)*<title>dcp-soak: )`)

// checkReplaceable lets a report replace nothing but another.
func checkReplaceable(path string) error {
	const enough = 1 << 10
	if info, err := os.Stat(path); path == "-" || err != nil || !info.Mode().IsRegular() || info.Size() == 0 {
		return nil //nolint:nilerr // there is nothing to lose
	}
	file, err := os.Open(path)
	if err != nil {
		return err
	}
	head, err := io.ReadAll(io.LimitReader(file, enough))
	if err == nil && !reportOpening.Match(head) {
		err = errors.New("the file exists and is no report of dcp, so it is left alone: remove it, or choose another name")
	}
	return errors.Join(err, file.Close())
}

// WriteFile writes to a file, or to standard output for "-". It does nothing for
// an empty path. Only a regular file is waited for long after ctx has ended.
func WriteFile(ctx context.Context, path string, write func(io.Writer) error) error {
	switch path {
	case "":
		return nil
	case "-":
		return deliver(ctx, func() error { return write(os.Stdout) })
	}
	if info, err := os.Stat(path); err != nil || info.Mode().IsRegular() {
		ctx = context.WithoutCancel(ctx)
	}
	if err := checkReplaceable(path); err != nil {
		return err
	}
	return deliver(ctx, func() error {
		file, err := os.Create(path)
		if err != nil {
			return err
		}
		return errors.Join(write(file), file.Close())
	})
}

// WriteReport writes JSON as WriteFile does.
func WriteReport[T any](ctx context.Context, path string, report T) error {
	err := WriteFile(ctx, path, func(dst io.Writer) error {
		var text strings.Builder
		encoder := json.NewEncoder(&text)
		encoder.SetIndent("", "  ")
		encoder.SetEscapeHTML(false)
		if err := encoder.Encode(report); err != nil {
			return err
		}
		_, err := io.WriteString(dst, console.PrintableJSON(text.String()))
		return err
	})
	if err != nil {
		return fmt.Errorf("--report: %w", err)
	}
	return nil
}
