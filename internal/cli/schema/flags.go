package schema

import (
	"reflect"
	"strings"

	"github.com/urfave/cli/v3"

	"github.com/dcp/dcp/internal/cli/command"
)

func (k Key) isSwitch() bool { return k.item.Kind() == reflect.Bool && len(k.choices) == 0 }

// Flags returns a flag for each key, which refuses a wrong value and adds a right one to
// texts. helps has the help of keys for which this command has its own.
func (t Table[T]) Flags(texts Texts, helps map[string]string) (flags []cli.Flag) {
	for _, k := range t.Keys {
		if help, own := helps[k.Name]; own {
			k.help = help
		}
		flags = append(flags, command.Declare(command.Declaration{
			Name: k.Name, Alias: k.short, Usage: strings.NewReplacer("{", "`", "}", "`").Replace(k.help),
			Repeats: k.Repeats, Bare: k.bare != "" || k.isSwitch(),
			Set: func(text string) error {
				texts[k.Name] = append(texts[k.Name], text)
				return k.set(reflect.New(reflect.TypeFor[T]()).Elem(), text)
			},
		}))
	}
	return flags
}
