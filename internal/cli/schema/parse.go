package schema

import (
	"errors"
	"math"
	"reflect"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/dcp/dcp/internal/cli/command"
	"github.com/dcp/dcp/internal/text/quantity"
	"github.com/dcp/dcp/pkg/transport"
)

// A Parser reads one value. It must touch no file.
type Parser struct {
	makes reflect.Type
	read  func(text string) (reflect.Value, error)
}

// With makes a Parser of a function.
func With[V any](parse func(text string) (V, error)) Parser {
	return Parser{reflect.TypeFor[V](), func(text string) (reflect.Value, error) {
		value, err := parse(text)
		return reflect.ValueOf(value), err
	}}
}

func word(text string) string { return strings.ToLower(strings.TrimSpace(text)) }

// parser returns the zero Parser if the tags give none.
func (k Key) parser(tag reflect.StructTag, named map[string]Parser) Parser {
	switch {
	case tag.Get("parse") != "":
		return named[tag.Get("parse")]
	case k.IsAddress:
		return With(transport.ParseAddress)
	case len(k.choices) > 0 && k.item.Kind() == reflect.Bool:
		return With(func(text string) (bool, error) {
			choice, err := k.choose(text)
			return choice == k.choices[1], err
		})
	case len(k.choices) > 0:
		return With(k.choose)
	case k.item == reflect.TypeFor[time.Duration]():
		return With(command.Duration(bounds(tag, quantity.Duration)))
	case k.item.Kind() == reflect.Int64:
		return With(command.Int(bounds(tag, func(text string) (int64, error) { return strconv.ParseInt(text, 10, 64) })))
	case k.item.Kind() == reflect.Bool:
		return With(parseSwitch)
	default:
		return With(func(text string) (string, error) { return text, nil })
	}
}

// bounds reads a range, whose second word may be left out.
func bounds[N ~int64](tag reflect.StructTag, parse func(string) (N, error)) (least, most N) {
	first, second, limited := strings.Cut(tag.Get("range"), " ")
	least, err := parse(first)
	most = math.MaxInt64
	if err == nil && limited {
		most, err = parse(second)
	}
	if err != nil {
		panic("schema: the range of " + tag.Get("key") + ": " + err.Error())
	}
	return least, most
}

func (k Key) choose(text string) (string, error) {
	if slices.Contains(k.choices, word(text)) {
		return word(text), nil
	}
	last := len(k.choices) - 1
	return "", errors.New("it is " + strings.Join(k.choices[:last], ", ") + " or " + k.choices[last])
}

func parseSwitch(text string) (bool, error) {
	on, err := strconv.ParseBool(word(text))
	if err != nil {
		return false, errors.New("it is true or false")
	}
	return on, nil
}
