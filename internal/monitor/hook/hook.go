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
	// closeGrace is how long the queue can hold up the exit.
	closeGrace = 2 * time.Second
)

// A Notice is what the target gets, as JSON.
type Notice struct {
	Stream   string `json:"stream"`
	Kind     string `json:"kind"`
	Severity string `json:"severity"`
	// State is raised or cleared.
	State   string    `json:"state"`
	Subject string    `json:"subject"`
	Text    string    `json:"text"`
	Time    time.Time `json:"time"`
}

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
	send    func(context.Context, []byte) error
	queue   chan Notice
	failing *fault.Lasting
	abandon context.CancelFunc
	done    chan struct{}
}

// Start takes a target from ParseTarget.
func Start(target string, log *slog.Logger) *Hook {
	deliver := run
	if isURL(target) {
		deliver = post
	}
	return start(func(ctx context.Context, body []byte) error { return deliver(ctx, target, body) }, log)
}

func start(send func(context.Context, []byte) error, log *slog.Logger) *Hook {
	ctx, abandon := context.WithCancel(context.Background())
	h := &Hook{send: send, queue: make(chan Notice, maxQueued), abandon: abandon, done: make(chan struct{})}
	h.failing = fault.NewLasting(log, "unable to pass on alarms")
	go func() {
		defer close(h.done)
		for notice := range h.queue {
			if err := h.keepTrying(ctx, notice); err != nil {
				h.failing.Add(1, err.Error)
			}
		}
	}()
	return h
}

// Tell queues a notice. If the queue is full the oldest goes, since the newest tells the
// present state. Calls must not overlap, or follow Close.
func (h *Hook) Tell(notice Notice) {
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

func (h *Hook) keepTrying(ctx context.Context, notice Notice) error {
	body, err := json.Marshal(notice)
	if err != nil {
		return err
	}
	body = append(body, '\n')
	for try := 1; ctx.Err() == nil; try++ {
		limited, cancel := context.WithTimeout(ctx, timeout)
		err = h.send(limited, body)
		cancel()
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

func run(ctx context.Context, program string, body []byte) error {
	if err := Check(program); err != nil {
		return err
	}
	command := exec.CommandContext(ctx, program)
	command.Stdin = bytes.NewReader(body)
	command.WaitDelay = time.Second
	if err := command.Run(); err != nil {
		return fmt.Errorf("%s: %w", program, err)
	}
	return nil
}
