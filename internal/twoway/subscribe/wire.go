package subscribe

import (
	"encoding/binary"
	"fmt"
	"slices"
	"time"

	"github.com/dcp/dcp/internal/twoway/control"
	"github.com/dcp/dcp/pkg/tag"
	"github.com/dcp/dcp/pkg/txn"
)

const (
	cookieSize = 16
	// responseSize is that of a response's datagram, and so the least of a request's.
	responseSize = 81
)

type cookie [cookieSize]byte

// The statuses of a response.
var (
	granted     = txn.Status{Class: txn.ClassOK}
	needsCookie = txn.Status{Class: txn.ClassWarning, Code: 1}
	full        = txn.Status{Class: txn.ClassError, Code: 2}
)

type answer struct {
	status txn.Status
	cookie cookie
	lease  time.Duration
}

func (a answer) replyTo(request txn.Message) txn.Message {
	data := binary.BigEndian.AppendUint16(slices.Clone(a.cookie[:]), uint16(a.lease/time.Second))
	return control.Must(request.Reply(txn.Ended).Nest(control.Must(a.status.Item()), tag.New(txn.NameResponse, data)))
}

func parseAnswer(m txn.Message) (answer, error) {
	status, ok := m.Status()
	data, _ := m.Find(txn.NameResponse)
	if !m.Response || m.Kind != txn.Subscribe || m.Command != control.Feed || !ok || len(data.Value) < cookieSize+2 {
		return answer{}, fmt.Errorf("%w: %s of %q is no answer to a subscription", control.ErrMalformed, m.Kind, m.Command)
	}
	return answer{status, cookie(data.Value), time.Duration(binary.BigEndian.Uint16(data.Value[cookieSize:])) * time.Second}, nil
}

func (c cookie) request(kind txn.Kind, flags txn.Flags) txn.Message {
	return control.Must(txn.Message{Kind: kind, Command: control.Feed, Flags: flags}.Nest(tag.New(txn.NameRequest, c[:])))
}

func parseRequest(m txn.Message) (cookie, error) {
	data, _ := m.Find(txn.NameRequest)
	if m.Response || m.Kind != txn.Subscribe && m.Kind != txn.Unsubscribe || m.Command != control.Feed || len(data.Value) < cookieSize {
		return cookie{}, fmt.Errorf("%w: %s of %q is no subscription", control.ErrMalformed, m.Kind, m.Command)
	}
	return cookie(data.Value), nil
}
