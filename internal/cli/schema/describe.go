package schema

import (
	"reflect"
	"strings"
)

// A Description is a JSON Schema.
type Description struct {
	Description          string                 `json:"description,omitempty"`
	Type                 []string               `json:"type"`
	Examples             []string               `json:"examples,omitempty"`
	Items                *Description           `json:"items,omitempty"`
	Properties           map[string]Description `json:"properties,omitempty"`
	AdditionalProperties *bool                  `json:"additionalProperties,omitempty"`
}

// Describe returns the JSON Schema of an object of these keys, in which null removes one.
func (t Table[T]) Describe() Description {
	object := Description{Type: []string{"object"}, Properties: map[string]Description{}, AdditionalProperties: new(false)}
	for _, k := range t.Keys {
		d := Description{Description: strings.NewReplacer("{", "", "}", "").Replace(k.help), Type: []string{"string"}, Examples: k.choices}
		switch kind := k.item.Kind(); {
		case k.bare != "" || k.isSwitch():
			d.Type = append(d.Type, "boolean")
		case k.item.PkgPath() == "" && kind != reflect.String && kind != reflect.Bool:
			d.Type = append(d.Type, "number")
		case k.Repeats:
			d.Type, d.Items = append(d.Type, "array"), &Description{Type: d.Type}
		}
		d.Type = append(d.Type, "null")
		object.Properties[k.Name] = d
	}
	return object
}
