package hook

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"os/exec"
	"strings"
	"time"
)

const maxErrorOutput = 2 << 10

// A head keeps the start of what is written to it.
type head []byte

func (h *head) Write(b []byte) (int, error) {
	*h = append(*h, b[:min(len(b), maxErrorOutput-len(*h))]...)
	return len(b), nil
}

func run(ctx context.Context, program string, body []byte, log *slog.Logger) error {
	if err := Check(program); err != nil {
		return err
	}
	var complaints head
	command := exec.CommandContext(ctx, program)
	command.Stdin, command.Stderr = bytes.NewReader(body), &complaints
	command.WaitDelay = time.Second
	endWithChildren(command)
	err := command.Run()
	if text := strings.TrimSpace(string(complaints)); text != "" {
		log.Warn(program + " says: " + text)
	}
	switch {
	case err == nil || errors.Is(err, exec.ErrWaitDelay): // it may leave a child at work
		return nil
	case ctx.Err() != nil:
		return fmt.Errorf("%s did not finish in time, and has been ended", program)
	default:
		return fmt.Errorf("%s: %w", program, err)
	}
}
