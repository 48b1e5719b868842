package status

import (
	"bytes"
	"crypto/tls"
	"embed"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"log"
	"net"
	"net/http"
	"net/netip"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/dcp/dcp/internal/cli/console"
	"github.com/dcp/dcp/internal/handover"
	"github.com/dcp/dcp/internal/monitor/hub"
	"github.com/dcp/dcp/internal/monitor/report"
	"github.com/dcp/dcp/internal/seats"
	"github.com/dcp/dcp/internal/text/quantity"
)

const (
	maxConnections = 128
	maxHeaderBytes = 16 << 10
	// restFactor keeps the making of answers to a quarter of one core.
	restFactor = 3
)

//go:embed page
var pageFiles embed.FS

// ParseAddress reads HOST:PORT. Without a host it means loopback, so that a
// process is never open to a network that nobody named.
func ParseAddress(text string) (string, error) {
	text = strings.TrimSuffix(strings.TrimPrefix(strings.ToLower(strings.TrimSpace(text)), "http://"), "/")
	if !strings.Contains(text, ":") {
		text = ":" + text
	}
	host, port, err := net.SplitHostPort(text)
	if err != nil {
		return "", errors.New("write PORT, HOST:PORT or [IPv6]:PORT")
	}
	number, err := quantity.Int(port, 0, 65535)
	if err != nil {
		return "", fmt.Errorf("the port: %w", err)
	}
	if host == "" {
		host = "127.0.0.1"
	}
	return net.JoinHostPort(host, fmt.Sprint(number)), nil
}

// Extras are what a Server can do without. Each may be zero.
type Extras struct {
	// Certificate turns TLS on, and is asked for each connection.
	Certificate func() *tls.Certificate
	// API serves /api/, the only place where a request steers anything.
	API http.Handler
	// State is the folder that has the air log.
	State string
}

// A Server answers requests about a Monitor.
type Server struct {
	Extras
	monitor *Monitor
	events  *Events
	http    http.Server
	address net.Addr
	// listener is the plain one, and key its name for the next program.
	listener net.Listener
	key      string
	turn     chan struct{}
	seats    seats.Table
	// host is the name that the server was told to listen on.
	host     string
	loopback bool
}

// Serve listens on an address from ParseAddress, until Close.
func Serve(address string, monitor *Monitor, events *Events, extras Extras) (*Server, error) {
	listener, err := listen(address)
	if err != nil {
		return nil, err
	}
	s := &Server{Extras: extras, monitor: monitor, events: events, address: listener.Addr(), listener: listener, key: listenerKey(address), turn: make(chan struct{}, 1)}
	s.loopback = listener.Addr().(*net.TCPAddr).IP.IsLoopback()
	s.seats.Limit = maxConnections
	if monitor.Hub != nil {
		s.seats.Limit += hub.MaxSites // each keeps its connection, which saves the handshakes
	}
	s.host, _, _ = net.SplitHostPort(address) // Listen has accepted it
	s.http = http.Server{
		ConnState: s.follow,
		Handler:   s.routes(), MaxHeaderBytes: maxHeaderBytes, ErrorLog: log.New(io.Discard, "", 0),
		ReadTimeout: 5 * time.Second, WriteTimeout: 15 * time.Second, IdleTimeout: 20 * time.Second,
	}
	if extras.Certificate != nil {
		present := func(*tls.ClientHelloInfo) (*tls.Certificate, error) { return extras.Certificate(), nil }
		listener = tls.NewListener(listener, &tls.Config{MinVersion: tls.VersionTLS12, GetCertificate: present})
	} else if extras.API != nil && !s.loopback {
		monitor.log.Warn("without TLS the control API answers only callers on loopback: add --status-cert for others")
	}
	go func() {
		if err := s.http.Serve(listener); !errors.Is(err, http.ErrServerClosed) {
			monitor.log.Error("the status server has stopped: " + err.Error())
		}
	}()
	return s, nil
}

func listenerKey(address string) string { return "status " + address }

func listen(address string) (net.Listener, error) {
	if inherited := handover.Listener(listenerKey(address)); inherited != nil {
		return inherited, nil
	}
	return net.Listen("tcp", address)
}

// HandOver has new callers wait for the next program after Close.
func (s *Server) HandOver() { handover.Keep(s.key, s.listener) }

// follow lets a newcomer displace an idle connection, or else the oldest request.
func (s *Server) follow(conn net.Conn, state http.ConnState) {
	if secured, ok := conn.(*tls.Conn); ok {
		conn = secured.NetConn() // whose Close waits for no peer
	}
	switch state {
	case http.StateNew, http.StateIdle:
		s.seats.Leave(conn)
		// No hold reaches into the future, so everyone is admitted.
		if displaced, _ := s.seats.Admit(conn, time.Now().Add(time.Hour)); displaced != nil {
			_ = displaced.Close() // its goroutine finds out
		}
	case http.StateActive:
		s.seats.Hold(conn, time.Now())
	case http.StateHijacked, http.StateClosed:
		s.seats.Leave(conn)
	}
}

// answersTo keeps a web page from reading a loopback server by pointing its own name at
// 127.0.0.1.
func (s *Server) answersTo(r *http.Request) bool {
	host := strings.TrimSuffix(strings.ToLower((&url.URL{Host: r.Host}).Hostname()), ".")
	ip, _ := netip.ParseAddr(host)
	return !s.loopback || ip.IsLoopback() || slices.Contains([]string{"", "localhost", s.host}, host) ||
		s.Certificate != nil && s.Certificate().Leaf.VerifyHostname(host) == nil
}

// URL returns the address of the page.
func (s *Server) URL() string {
	if s.Certificate != nil {
		return "https://" + s.address.String() + "/"
	}
	return "http://" + s.address.String() + "/"
}

// Close ends the listener and all connections.
func (s *Server) Close() error { return s.http.Close() }

func (s *Server) routes() http.Handler {
	page, _ := fs.Sub(pageFiles, "page") // it fails only for a malformed name
	mux := http.NewServeMux()
	mux.Handle("GET /", http.FileServerFS(page))
	mux.Handle("GET /metrics", s.throttled(metricsHandler(s.monitor.Snapshot)))
	mux.Handle("GET /status.json", s.throttled(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { writeJSON(w, s.monitor.Snapshot()) })))
	mux.Handle("GET /page.json", s.throttled(http.HandlerFunc(s.pageData)))
	mux.Handle("GET /air.json", s.throttled(http.HandlerFunc(s.airData)))
	mux.Handle("GET /sites.json", s.throttled(http.HandlerFunc(s.siteData)))
	if s.monitor.Hub != nil {
		mux.Handle("POST "+hub.Path, s.monitor.Hub)
	}
	mux.HandleFunc("GET /healthz", s.health)
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Content-Security-Policy", "default-src 'self'; img-src 'self' data:; base-uri 'none'; form-action 'none'; frame-ancestors 'none'")
		w.Header().Set("X-Frame-Options", "DENY")
		w.Header().Set("X-Content-Type-Options", "nosniff")
		w.Header().Set("Cache-Control", "no-store")
		if !s.answersTo(r) {
			http.Error(w, "this server is for its own machine: call it localhost or 127.0.0.1", http.StatusForbidden)
			return
		}
		if s.API != nil && strings.HasPrefix(r.URL.Path, "/api/") {
			s.API.ServeHTTP(w, r)
			return
		}
		mux.ServeHTTP(w, r)
	})
}

// A bufferedResponse is made in memory, so that a slow reader keeps nobody waiting.
type bufferedResponse struct {
	http.ResponseWriter
	status int
	body   bytes.Buffer
}

func (r *bufferedResponse) WriteHeader(status int)      { r.status = status }
func (r *bufferedResponse) Write(b []byte) (int, error) { return r.body.Write(b) }

// throttled makes one answer at a time and rests after it, so that a flood of
// requests cannot take the processor from the streams.
func (s *Server) throttled(handler http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		select {
		case s.turn <- struct{}{}:
		case <-r.Context().Done():
			return
		}
		answer := &bufferedResponse{ResponseWriter: w, status: http.StatusOK}
		func() {
			defer func(began time.Time) { time.AfterFunc(restFactor*time.Since(began), func() { <-s.turn }) }(time.Now())
			handler.ServeHTTP(answer, r)
		}()
		w.WriteHeader(answer.status)
		_, _ = answer.body.WriteTo(w) // the reader may have gone
	})
}

func writeJSON[T any](w http.ResponseWriter, value T) {
	w.Header().Set("Content-Type", "application/json")
	text, err := json.Marshal(value)
	if err != nil {
		http.Error(w, err.Error(), http.StatusInternalServerError)
		return
	}
	_, _ = io.WriteString(w, console.PrintableJSON(string(text))+"\n") // the client has gone
}

func (s *Server) health(w http.ResponseWriter, r *http.Request) {
	streams := s.monitor.Snapshot().Each()
	if name := r.URL.Query().Get(StreamKey); name != "" {
		i := slices.IndexFunc(streams, func(s report.Stream) bool { return s.Name == name })
		if i < 0 {
			http.Error(w, "no such stream", http.StatusNotFound)
			return
		}
		streams = streams[i : i+1]
	}
	var unhealthy []string
	for _, stream := range streams {
		if !stream.Healthy() {
			unhealthy = append(unhealthy, strings.TrimSpace(stream.Name+" "+string(stream.State)))
		}
	}
	if unhealthy != nil {
		http.Error(w, strings.Join(unhealthy, "\n"), http.StatusServiceUnavailable)
		return
	}
	_, _ = io.WriteString(w, "ok\n") // the reader may have gone
}
