package carrier

import (
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"sync/atomic"
)

// maxHops is how deep carriers nest, counting each address, PID and ISI.
const maxHops = 8

type hopKind uint8

const (
	overUDP hopKind = iota + 1
	overTCP
	onPID
	inISI
)

// A hop is one step inwards. UDP has no source, whose port changes at each restart.
type hop struct {
	kind         hopKind
	number       uint16
	source, dest netip.AddrPort
}

// A Flow is the way from an input to one feed, outermost first. The zero value is
// the input itself.
type Flow struct {
	depth int
	hops  [maxHops]hop
}

func (f *Flow) path() []hop { return f.hops[:f.depth] }

// enter makes a Flow that is no deeper the outer one and a hop further in, or reports false past
// maxHops. A Flow is too large to be passed by value for each datagram.
func (f *Flow) enter(outer *Flow, h hop) bool {
	f.depth = copy(f.hops[:], outer.path())
	if f.depth == maxHops {
		return false
	}
	f.hops[f.depth] = h
	f.depth++
	return true
}

func (f *Flow) leadsTo(inner *Flow) bool {
	return f.depth <= inner.depth && slices.Equal(f.path(), inner.hops[:f.depth])
}

// IsPlainUDP reports whether the flow is in a capture's own datagrams.
func (f *Flow) IsPlainUDP() bool { return f.depth == 1 && f.hops[0].kind == overUDP }

// String words the flow from the inside out, as in "to 239.1.1.1:5004 on PID 101".
func (f *Flow) String() string {
	if f.depth == 0 {
		return "without a carrier"
	}
	var words []string
	for _, h := range slices.Backward(f.path()) {
		switch {
		case h.kind == onPID:
			words = append(words, fmt.Sprint("on PID ", h.number))
		case h.kind == inISI:
			words = append(words, fmt.Sprint("in ISI ", h.number))
		case h.kind == overTCP:
			words = append(words, fmt.Sprintf("by TCP from %s to %s", h.source, h.dest))
		case len(words) > 0:
			words = append(words, fmt.Sprint("within UDP to ", h.dest))
		default:
			words = append(words, fmt.Sprint("to ", h.dest))
		}
	}
	return strings.Join(words, " ")
}

// A Selector is the parameters that choose a flow. Each value must be that of one of
// the flow's hops, and either end of a TCP connection counts.
type Selector struct {
	PIDs, ISIs, Ports []uint16
	Hosts             []netip.Addr
}

// selectorOf returns all that can be said of a flow, innermost first.
func selectorOf(f *Flow) (s Selector) {
	for _, h := range slices.Backward(f.path()) {
		switch h.kind {
		case onPID:
			s.PIDs = append(s.PIDs, h.number)
		case inISI:
			s.ISIs = append(s.ISIs, h.number)
		case overTCP:
			s.Ports, s.Hosts = append(s.Ports, h.source.Port()), append(s.Hosts, h.source.Addr())
			fallthrough
		case overUDP:
			s.Ports, s.Hosts = append(s.Ports, h.dest.Port()), append(s.Hosts, h.dest.Addr())
		}
	}
	return s
}

func each[T any](wanted []T, f *Flow, matches func(*hop, T) bool) bool {
	for _, value := range wanted {
		found := false
		for i := range f.depth {
			found = found || matches(&f.hops[i], value)
		}
		if !found {
			return false
		}
	}
	return true
}

// Selects reports whether a flow has every value.
func (s *Selector) Selects(f *Flow) bool {
	return each(s.PIDs, f, func(h *hop, pid uint16) bool { return h.kind == onPID && h.number == pid }) &&
		each(s.ISIs, f, func(h *hop, isi uint16) bool { return h.kind == inISI && h.number == isi }) &&
		(f.depth == 0 || // the input's own address is not for these to choose
			each(s.Ports, f, func(h *hop, port uint16) bool {
				return h.dest.IsValid() && h.dest.Port() == port || h.kind == overTCP && h.source.Port() == port
			}) &&
				each(s.Hosts, f, func(h *hop, host netip.Addr) bool { return h.dest.Addr() == host || h.source.Addr() == host }))
}

// String returns the parameters, as in "?pid=101&port=5004".
func (s *Selector) String() string {
	parameters := slices.Concat(parameter("pid", s.PIDs), parameter("isi", s.ISIs), parameter("port", s.Ports), parameter("host", s.Hosts))
	return "?" + strings.Join(parameters, "&")
}

func parameter[T any](name string, values []T) []string {
	if len(values) == 0 {
		return nil
	}
	return []string{name + "=" + strings.ReplaceAll(strings.Trim(fmt.Sprint(values), "[]"), " ", ",")}
}

// SelectorFor returns few parameters that tell a flow from the others.
func SelectorFor(f *Flow, flows []*Flow) (s Selector) {
	count := func() (n int) {
		for _, other := range flows {
			if s.Selects(other) {
				n++
			}
		}
		return n
	}
	all := selectorOf(f)
	if f.IsPlainUDP() {
		s.Ports = all.Ports
	}
	narrow(&s.PIDs, all.PIDs, count)
	narrow(&s.ISIs, all.ISIs, count)
	narrow(&s.Ports, all.Ports, count)
	narrow(&s.Hosts, all.Hosts, count)
	if s.String() == "?" {
		s.Ports = all.Ports[:min(1, len(all.Ports))]
	}
	return s
}

// narrow adds the values that leave fewer flows.
func narrow[T any](chosen *[]T, values []T, count func() int) {
	for _, value := range values {
		without, before := *chosen, count()
		*chosen = append(slices.Clip(without), value)
		if count() == before {
			*chosen = without
		}
	}
}

// A Choice is the one flow that an input keeps to, over all its connections and files.
// It is safe for concurrent use.
type Choice struct{ flow atomic.Pointer[Flow] }

// Make chooses f, unless a flow has been chosen.
func (c *Choice) Make(f Flow) { c.flow.CompareAndSwap(nil, &f) }

// Flow returns the chosen flow, or nil.
func (c *Choice) Flow() *Flow { return c.flow.Load() }
