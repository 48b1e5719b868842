package control

import (
	"bytes"
	"encoding/json"
	"errors"
	"net/http"
	"slices"
	"strconv"
	"strings"
)

// An OrderKind is what an operator can ask of a stream's inputs.
type OrderKind int

// LetGo undoes Force, and Enable undoes Disable.
const (
	Force OrderKind = iota
	LetGo
	Disable
	Enable
)

// An Order stands until it is taken back.
type Order struct {
	Kind OrderKind
	// Input is a number, counted from 1, or an address. LetGo has none.
	Input string
	// Anyway is the call's "force".
	Anyway bool
}

// ErrOffAir ends the refusal of an order that Anyway would carry out.
var ErrOffAir = errors.New(`add "force": true to go off air`)

var errForce = errors.New(`"force" is true or false`)

// readOrder takes a body with "force" and some other keys, or none.
func readOrder(body []byte, wrongKey error, keys ...string) (given Settings, anyway bool, err error) {
	if len(bytes.TrimSpace(body)) == 0 {
		return nil, false, nil
	}
	given, err = parseSettings(body, func(key string) error {
		if key != "force" && !slices.Contains(keys, key) {
			return wrongKey
		}
		return nil
	})
	if err != nil || given["force"] == nil {
		return given, false, err
	}
	anyway, err = strconv.ParseBool(strings.Join(given["force"], ","))
	if err != nil {
		return nil, false, errForce
	}
	return given, anyway, nil
}

// namesInput leaves it to the stream whether there is such an input.
func namesInput(text string) bool {
	number, err := strconv.Atoi(text)
	return err == nil && number >= 1 || err != nil && strings.ContainsAny(text, ":. ")
}

func (a *api) choose(r *http.Request, body []byte) (json.Marshaler, error) {
	wrong := errors.New(`send {"input": N}, counted from 1, {"input": "ADDRESS"} or {"input": "auto"}, and no other key but "force"`)
	given, anyway, err := readOrder(body, wrong, "input")
	if err != nil {
		return nil, err
	}
	switch input := given["input"]; {
	case len(input) == 1 && strings.EqualFold(input[0], "auto"):
		return nil, a.relay.Order(r.PathValue("name"), Order{Kind: LetGo})
	case len(input) == 1 && namesInput(input[0]):
		return nil, a.relay.Order(r.PathValue("name"), Order{Force, input[0], anyway})
	default:
		return nil, wrong
	}
}

func (a *api) onInput(kind OrderKind) route {
	return func(r *http.Request, body []byte) (json.Marshaler, error) {
		_, anyway, err := readOrder(body, errors.New(`this call takes no keys but "force"`))
		if err != nil {
			return nil, err
		}
		if !namesInput(r.PathValue("input")) {
			return nil, errors.New("an input is named by its number, counted from 1, or by its address")
		}
		return nil, a.relay.Order(r.PathValue("name"), Order{kind, r.PathValue("input"), anyway})
	}
}
