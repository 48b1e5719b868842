// Package schema reads settings into a struct whose tags declare them. The flags and their
// help, the keys of a config file, and the keys and description of the API follow from these:
//
//	key      the long flag, and the key
//	short    a one-letter flag
//	help     the help, in which {WORD} names the value
//	range    the least and the most, for a number or a duration
//	choices  the words that it takes; a bool has two, and the second is true
//	parse    the name of a Parser, for any other spelling
//	bare     what the flag means without a value, which a value must then follow after =
//	needs    keys of which one must be set too
//	address  "true" for a string that holds an address, which the API then treats as one
//	use      what it does with the machine; see Use
//
// A slice may be given several times. A pointer is nil unless it is given.
package schema

import (
	"errors"
	"fmt"
	"maps"
	"reflect"
	"slices"
	"strings"

	"github.com/dcp/dcp/internal/cli/command"
	"github.com/dcp/dcp/internal/link/address"
	"github.com/dcp/dcp/internal/text/spelling"
	"github.com/dcp/dcp/pkg/transport"
)

// Texts are settings as they were typed, by key.
type Texts map[string][]string

// Equal reports whether both have the same keys and values.
func (t Texts) Equal(other Texts) bool { return maps.EqualFunc(t, other, slices.Equal) }

// Differences returns the keys whose values differ, in order.
func (t Texts) Differences(other Texts) []string {
	both := Texts{}
	maps.Copy(both, t)
	maps.Copy(both, other)
	return slices.DeleteFunc(slices.Sorted(maps.Keys(both)), func(key string) bool { return slices.Equal(t[key], other[key]) })
}

// Normal returns a key as it is declared, however it was typed.
func Normal(key string) string { return strings.ReplaceAll(strings.ToLower(key), "_", "-") }

// A Use is what a setting does with the machine, which decides whether the API may set it.
type Use string

// Reads and Writes are for a path or an address, and Prints for a switch.
const (
	Reads  Use = "reads"
	Writes Use = "writes"
	Prints Use = "prints"
)

// A Key is one declared setting.
type Key struct {
	Name string
	Use  Use
	// Repeats means that it takes a list, and IsAddress that its values are addresses.
	Repeats, IsAddress bool

	short, help, bare string
	choices, needs    []string
	// item is the type of one value, without any slice or pointer.
	item  reflect.Type
	field []int
	parse Parser
}

// A Table has the keys that the struct T declares, in their order.
type Table[T any] struct{ Keys []Key }

// Of reads the tags of T. It panics if they are wrong.
func Of[T any](parsers map[string]Parser) Table[T] {
	var t Table[T]
	for field := range reflect.TypeFor[T]().Fields() {
		tag := field.Tag.Get
		k := Key{
			Name: tag("key"), Use: Use(tag("use")), Repeats: field.Type.Kind() == reflect.Slice,
			short: tag("short"), help: tag("help"), bare: tag("bare"),
			choices: strings.Fields(tag("choices")), needs: strings.Fields(tag("needs")),
			item: field.Type, field: field.Index,
		}
		if k.Repeats || field.Type.Kind() == reflect.Pointer {
			k.item = field.Type.Elem()
		}
		k.IsAddress = k.item == reflect.TypeFor[transport.Address]() || tag("address") == "true"
		k.parse = k.parser(field.Tag, parsers)
		if k.Name == "" || k.help == "" || k.parse.makes != k.item || k.IsAddress && k.Use == "" {
			panic("schema: the field " + field.Name + " lacks its key, help, use or parser")
		}
		t.Keys = append(t.Keys, k)
	}
	return t
}

// Key returns the key with that long name.
func (t Table[T]) Key(name string) (_ Key, found bool) {
	i := slices.IndexFunc(t.Keys, func(k Key) bool { return k.Name == name })
	if i < 0 {
		return Key{}, false
	}
	return t.Keys[i], true
}

// synonyms are the words that people try for a key.
var synonyms = map[string]string{"input": "in", "inputs": "in", "source": "in", "output": "out", "outputs": "out", "destination": "out"}

// CheckKey reports why a name is none of the keys.
func (t Table[T]) CheckKey(name string) error {
	if _, found := t.Key(name); found {
		return nil
	}
	if synonyms[name] == "" && slices.Contains(address.ParameterNames(), name) {
		return fmt.Errorf(`unknown key %q (did you mean the parameter of an address, as in "ADDRESS?%[1]s=…"?)`, name)
	}
	meant, names := strings.TrimLeft(name, "-"), []string(nil)
	for _, k := range t.Keys {
		names = append(names, k.Name)
		if k.short != "" && k.short == meant || synonyms[meant] == k.Name {
			meant = k.Name
		}
	}
	return fmt.Errorf("unknown key %s%s", spelling.Quote(name, names), spelling.Suggest(meant, names))
}

// A Mistake is what is wrong with a key, or with one of its values.
type Mistake struct {
	Key string
	// Index is the value's place in its list, or WholeKey.
	Index int
	Err   error
}

// WholeKey is the Index of a Mistake that is no single value's.
const WholeKey = -1

// Read parses texts, and touches no file. In the place of a wrong value it leaves a zero,
// so that the rest of a list keeps its numbers.
func (t Table[T]) Read(texts Texts) (settings T, mistakes []Mistake) {
	for _, name := range slices.Sorted(maps.Keys(texts)) {
		k, found := t.Key(name)
		switch {
		case !found:
			mistakes = append(mistakes, Mistake{name, WholeKey, t.CheckKey(name)})
		case len(texts[name]) != 1 && !k.Repeats:
			mistakes = append(mistakes, Mistake{name, WholeKey, fmt.Errorf("%s takes one value, not a list", name)})
		default:
			for i, text := range texts[name] {
				if err := k.set(reflect.ValueOf(&settings).Elem(), text); err != nil {
					mistakes = append(mistakes, Mistake{name, i, fmt.Errorf("%s: %w", name, command.Refusal(text, err))})
				}
			}
		}
	}
	return settings, mistakes
}

func (k Key) set(settings reflect.Value, text string) error {
	if k.bare != "" {
		switch word(text) {
		case "true":
			text = k.bare
		case "false":
			return nil
		}
	}
	value, err := k.parse.read(text)
	if err != nil {
		value = reflect.Zero(k.item)
	}
	switch field := settings.FieldByIndex(k.field); field.Kind() {
	case reflect.Slice:
		field.Set(reflect.Append(field, value))
	case reflect.Pointer:
		field.Set(reflect.New(k.item))
		field.Elem().Set(value)
	default:
		field.Set(value)
	}
	return err
}

// CheckNeeds reports each key that is set without one that it needs.
func (t Table[T]) CheckNeeds(settings T) (errs error) {
	isSet := func(name string) bool {
		k, _ := t.Key(name)
		return !reflect.ValueOf(settings).FieldByIndex(k.field).IsZero()
	}
	for _, k := range t.Keys {
		if len(k.needs) == 0 || !isSet(k.Name) || slices.ContainsFunc(k.needs, isSet) {
			continue
		}
		flag := "--" + k.Name
		if k.item.Kind() == reflect.Bool && len(k.choices) > 0 {
			flag += " " + k.choices[1]
		}
		errs = errors.Join(errs, command.Usage(flag+" needs --"+strings.Join(k.needs, " or --")))
	}
	return errs
}
