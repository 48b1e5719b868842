// Package hook tells a web server or a program of each alarm, and never keeps its caller
// waiting.
package hook

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"net/http"
	"net/url"
	"os/exec"
	"strconv"
	"strings"
	"time"

	"github.com/dcp/dcp/internal/fault"
)

const (
	// maxQueued is enough for one alarm in each of a thousand streams.
	maxQueued = 1024
	maxTries  = 4
	// timeout limits one try. The pause after it starts at firstPause, and doubles.
	timeout    = 10 * time.Second
	firstPause = time.Second
	// remindEvery is how often a notice of clearing is tried after that.
	remindEvery = time.Minute
	// closeGrace is how long the queue can hold up the exit.
	closeGrace = 2 * time.Second
)

func isURL(target string) bool { return strings.Contains(target, "://") }

// errNoProgram quotes nothing, since a mistyped URL is as secret as a right one.
var errNoProgram = errors.New("it takes a URL that begins with http:// or https://, or a program that exists, without arguments")

// Check reports whether a target is a program that cannot be run now.
func Check(target string) error {
	if _, err := exec.LookPath(target); err != nil && !isURL(target) {
		return errNoProgram
	}
	return nil
}

// ParseTarget accepts a URL of HTTP or HTTPS, or the name of a program.
func ParseTarget(text string) (string, error) {
	text = strings.TrimSpace(text)
	if text == "" {
		return "", errNoProgram
	}
	if !isURL(text) {
		return text, nil
	}
	return text, CheckURL(text)
}

// CheckURL names the part that is wrong. The errors of package url would quote it.
func CheckURL(text string) error {
	scheme, _, _ := strings.Cut(strings.ToLower(text), "://")
	u, err := url.Parse(text)
	switch {
	case scheme != "http" && scheme != "https" || err == nil && u.Hostname() == "":
		return errors.New("a URL begins with http:// or https://, and a host")
	case err != nil && strings.HasPrefix(errors.Unwrap(err).Error(), "invalid port"), err == nil && !isPort(u.Port()):
		return errors.New("the URL's port is not a number up to 65535")
	case err != nil:
		return errors.New("the URL has a sign that needs an escape, such as %20 for a space or %25 for a %")
	default:
		return nil
	}
}

func isPort(text string) bool {
	_, err := strconv.ParseUint(text, 10, 16)
	return err == nil || text == ""
}

// A Hook sends notices in order, one at a time.
type Hook struct {
	send    sender
	owed    owed
	queue   chan Notice
	failing *fault.Lasting
	abandon context.CancelFunc
	done    chan struct{}
}

// Start takes a target from ParseTarget. keep is given the notices of clearing that the target has
// yet to take, whenever they change, and earlier has those that the last process has kept.
func Start(target string, log *slog.Logger, earlier []Notice, keep func([]Notice)) *Hook {
	h := start(senderTo(target, log), log, keep)
	for _, notice := range earlier {
		h.Tell(notice)
	}
	return h
}

// Send gives a notice one try, and waits for it.
func Send(ctx context.Context, target string, notice Notice, log *slog.Logger) error {
	return senderTo(target, log).try(ctx, notice)
}

type sender func(context.Context, []byte) error

func senderTo(target string, log *slog.Logger) sender {
	if isURL(target) {
		return func(ctx context.Context, body []byte) error { return post(ctx, target, body) }
	}
	return func(ctx context.Context, body []byte) error { return run(ctx, target, body, log) }
}

func (send sender) try(ctx context.Context, notice Notice) error {
	body, err := json.Marshal(notice)
	if err != nil {
		return err
	}
	limited, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	return send(limited, append(body, '\n'))
}

func start(send sender, log *slog.Logger, keep func([]Notice)) *Hook {
	ctx, abandon := context.WithCancel(context.Background())
	h := &Hook{send: send, queue: make(chan Notice, maxQueued), abandon: abandon, done: make(chan struct{})}
	h.failing, h.owed.keep = fault.NewLasting(log, "unable to pass on alarms"), keep
	go h.work(ctx)
	return h
}

func (h *Hook) work(ctx context.Context) {
	defer close(h.done)
	for reminders := time.Tick(remindEvery); ; {
		select {
		case <-reminders:
			h.sendOwed(ctx)
		case notice, open := <-h.queue:
			if !open {
				return
			}
			if err := h.keepTrying(ctx, notice); err != nil {
				h.failing.Add(1, err.Error)
			} else {
				h.owed.settle(notice)
			}
		}
	}
}

// sendOwed gives way to the queue, so that it overtakes nothing.
func (h *Hook) sendOwed(ctx context.Context) {
	for {
		notice, found := h.owed.oldest()
		if !found || len(h.queue) > 0 {
			return
		}
		if err := h.send.try(ctx, notice); err != nil {
			h.owed.postpone(notice)
			return
		}
		h.owed.settle(notice)
	}
}

// Tell queues a notice. If the queue is full the oldest goes, since the newest tells the
// present state. Calls must not overlap, or follow Close.
func (h *Hook) Tell(notice Notice) {
	h.owed.note(notice)
	for {
		select {
		case h.queue <- notice:
			return
		default:
		}
		select {
		case <-h.queue:
			h.failing.Add(1, func() string { return "the queue is full" })
		default:
		}
	}
}

// Close gives the queue a short while to empty.
func (h *Hook) Close() {
	close(h.queue)
	defer h.abandon()
	defer time.AfterFunc(closeGrace, h.abandon).Stop()
	<-h.done
	h.failing.Close()
}

func (h *Hook) keepTrying(ctx context.Context, notice Notice) (err error) {
	for try := 1; ctx.Err() == nil; try++ {
		err = h.send.try(ctx, notice)
		if err == nil || try == maxTries {
			return err
		}
		select {
		case <-time.After(firstPause << (try - 1)):
		case <-ctx.Done():
		}
	}
	return errors.Join(errors.New("the process is ending"), err)
}

// A redirect would turn the POST into a GET, which looks like success and tells nobody.
var client = http.Client{CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse }}

func post(ctx context.Context, target string, body []byte) error {
	request, err := http.NewRequestWithContext(ctx, http.MethodPost, target, bytes.NewReader(body))
	if err != nil {
		return errors.New("the URL is not valid")
	}
	request.Header.Set("Content-Type", "application/json")
	response, err := client.Do(request)
	if err != nil {
		// The outer error quotes the URL, whose path is often a secret.
		return fmt.Errorf("%s: %w", request.URL.Host, errors.Unwrap(err))
	}
	_ = response.Body.Close() // only the status counts
	if response.StatusCode/100 != 2 {
		return fmt.Errorf("%s answers with the status %d", request.URL.Host, response.StatusCode)
	}
	return nil
}
