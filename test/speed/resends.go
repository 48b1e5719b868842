//go:build linux

package main

import (
	"bytes"
	"encoding/json"
	"errors"
	"flag"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"sync"
	"time"

	"github.com/dcp/dcp/internal/soak/report"
	"github.com/dcp/dcp/pkg/pft"
)

const (
	// connecting is long enough for SRT's handshake under heavy loss.
	connecting = 6 * time.Second
	// srtPayload is the datagram size that both protocols carry.
	srtPayload = 1316
)

var (
	feedTime = flag.Duration("feed", time.Minute, "the length of each feed over a lossy link")
	lossSeed = flag.Int("seed", 1, "the seed of the lossy links")
)

// A pairing returns the command lines of the two ends of a link: from the feed to the
// proxy, and from the proxy to the sink. The arguments are HOST:PORT.
type pairing struct {
	title    string
	commands func(feed, proxy, far, sink string) (sender, receiver []string)
}

func dcpPairing(title, senderDir, receiverDir string) pairing {
	return pairing{title, func(feed, proxy, far, sink string) (sender, receiver []string) {
		size := fmt.Sprint("?maxpaklen=", srtPayload)
		return []string{filepath.Join(senderDir, "dcp-send"), "-i", "udp://" + feed, "-o", "dcp.udp.pft://" + proxy + size + "&resend=1"},
			[]string{filepath.Join(receiverDir, "dcp-recv"), "--wait", "225ms", "-i", "udp://" + far + "?resend=1", "-o", "dcp.udp.pft://" + sink + size}
	}}
}

func srtPairing(program string) pairing {
	return pairing{"srt-live-transmit", func(feed, proxy, far, sink string) (sender, receiver []string) {
		return []string{program, "-q", "udp://" + feed, "srt://" + proxy + "?latency=225"},
			[]string{program, "-q", "srt://" + far + "?mode=listener&latency=225", "udp://" + sink}
	}}
}

// A lossyLink is one feed through dcp-soak proxy, with 25 ms and the same loss each way.
type lossyLink struct {
	pairing
	size   int
	period time.Duration
	loss   string
}

// measureResends runs the pairings side by side, so that they meet the same load.
func (dir workshop) measureResends() error {
	srt, err := exec.LookPath("srt-live-transmit")
	if err != nil {
		return err
	}
	pairings := []pairing{dcpPairing("dcp", "", ""), srtPairing(srt)}
	if other := *release; other != "" {
		pairings = append(pairings, dcpPairing("dcp to the other release", "", other),
			dcpPairing("the other release to dcp", other, ""), dcpPairing("the other release", other, other))
	}
	fmt.Print("| Bytes | Loss | Ends | Sent | Lost | Delay, 99.9% | Bytes there | Back |\n|--:|--:|---|--:|--:|--:|--:|--:|\n")
	for _, loss := range []string{"1%", "20%", "30%"} {
		var lossy []lossyLink
		for _, p := range pairings {
			lossy = append(lossy, lossyLink{p, dabSize, 24 * time.Millisecond, loss}, lossyLink{p, drmSize, 400 * time.Millisecond, loss})
		}
		rows, errs := make([]string, len(lossy)), make([]error, len(lossy))
		var running sync.WaitGroup
		for i, l := range lossy {
			running.Go(func() { rows[i], errs[i] = l.measure(dir, fmt.Sprintf("proxy%d.json", i)) })
			time.Sleep(settling / 4) // to bind the ports that it has found free
		}
		running.Wait()
		if err := errors.Join(errs...); err != nil {
			return err
		}
		for _, row := range rows {
			fmt.Println(row)
		}
	}
	fmt.Println()
	return nil
}

func freeAddresses(count int) (addresses []string, err error) {
	for range count {
		conn, err := listen()
		if err != nil {
			return nil, err
		}
		defer func() { _ = conn.Close() }() // all stay bound until they are known to differ
		addresses = append(addresses, conn.LocalAddr().String())
	}
	return addresses, nil
}

func (l lossyLink) measure(dir workshop, reportFile string) (row string, err error) {
	sink, err := listen()
	if err != nil {
		return "", err
	}
	defer func() { _ = sink.Close() }() // it is only read
	free, err := freeAddresses(3)
	if err != nil {
		return "", err
	}
	feed, proxy, far := free[0], free[1], free[2]
	sender, receiver := l.commands(feed, proxy, far, sink.LocalAddr().String())
	link := []string{
		"dcp-soak", "proxy", "-i", "udp://" + proxy, "-o", "udp://" + far, "--loss", l.loss, "--delay", "25ms",
		"--seed", strconv.Itoa(*lossSeed), "--report", reportFile,
	}
	var got delivery
	err = dir.whileRunning([][]string{link, receiver, sender}, func() (err error) {
		time.Sleep(connecting)
		got, err = l.carry(feed, sink)
		return err
	})
	if err != nil {
		return "", err
	}
	text, err := os.ReadFile(dir.path(reportFile))
	if err != nil {
		return "", err
	}
	var seen report.Report
	if err := json.Unmarshal(text, &seen); err != nil {
		return "", err
	}
	slices.Sort(got.delays)
	times := func(link report.Link) float64 { return float64(link.Bytes) / float64(got.bytesSent) }
	return fmt.Sprintf("| %d | %s | %s | %d | %d | %v | %.3f× | %.3f× |", l.size, l.loss, l.title, got.sent, got.sent-len(got.delays),
		got.delays[len(got.delays)*999/1000].Round(time.Millisecond), times(seen.Links[0]), times(seen.Links[1])), nil
}

// whileRunning starts the commands, and interrupts them after f.
func (dir workshop) whileRunning(lines [][]string, f func() error) error {
	if len(lines) == 0 {
		return f()
	}
	cmd := dir.command(lines[0][0], lines[0][1:]...)
	if err := cmd.Start(); err != nil {
		return err
	}
	err := dir.whileRunning(lines[1:], f)
	return errors.Join(err, cmd.Process.Signal(os.Interrupt), failure(cmd, cmd.Wait()))
}

type delivery struct {
	sent, bytesSent int
	delays          []time.Duration // of each packet that came
}

// carry sends packets as fragments, and times those that come to the sink whole.
func (l lossyLink) carry(feed string, sink *net.UDPConn) (got delivery, err error) {
	conn, err := net.Dial("udp4", feed)
	if err != nil {
		return got, err
	}
	defer func() { _ = conn.Close() }() // a datagram has left when it is written
	w, began := newWorkload(l.size, int(*feedTime/l.period)), time.Now()
	sentAt, cameAt := make([]time.Time, len(w.packets)), make([]time.Time, len(w.packets))
	if err := sink.SetReadDeadline(began.Add(*feedTime + settling)); err != nil {
		return got, err
	}
	collected := make(chan error, 1)
	go func() { collected <- w.collect(sink, cameAt) }()
	encoder := pft.Encoder{Config: pft.Config{MTU: srtPayload}}
	for seq, packet := range w.packets {
		fragments, layout, err := encoder.Append(nil, uint16(seq), packet)
		if err != nil {
			return got, err
		}
		time.Sleep(time.Until(began.Add(time.Duration(seq) * l.period)))
		sentAt[seq] = time.Now()
		for fragment := range slices.Chunk(fragments, layout.FragmentSize) {
			if _, err := conn.Write(fragment); err != nil {
				return got, err
			}
		}
		got.sent++
		got.bytesSent += len(fragments)
	}
	err = <-collected
	for seq, came := range cameAt {
		if !came.IsZero() {
			got.delays = append(got.delays, came.Sub(sentAt[seq]))
		}
	}
	if err == nil && len(got.delays) == 0 {
		err = fmt.Errorf("%s: nothing came through", l.title)
	}
	return got, err
}

// collect notes when each packet comes, until the socket's deadline.
func (w *workload) collect(sink *net.UDPConn, cameAt []time.Time) error {
	reassembler := pft.NewReassembler(pft.ReassemblerConfig{})
	for buffer := make([]byte, srtPayload); ; {
		size, err := sink.Read(buffer)
		if errors.Is(err, os.ErrDeadlineExceeded) {
			return nil
		}
		now := time.Now()
		fragment, parseErr := pft.Parse(buffer[:size])
		if err := errors.Join(err, parseErr, reassembler.Push(now, 0, fragment)); err != nil {
			return err
		}
		for _, p := range reassembler.Collect(nil, now) {
			seq := int(p.Header.Seq)
			if seq >= len(cameAt) || !cameAt[seq].IsZero() || !bytes.Equal(p.Bytes, w.packets[seq]) {
				return fmt.Errorf("SEQ %d is wrong, or has come twice", seq)
			}
			cameAt[seq] = now
		}
	}
}
