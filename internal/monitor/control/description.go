package control

import (
	"bytes"
	_ "embed" // for the calls
	"encoding/json"
	"sync"

	"github.com/dcp/dcp/internal/relay/settings"
)

//go:embed openapi.json
var calls []byte

// description is openapi.json, with the schema of a stream made from its settings.
var description = sync.OnceValue(func() json.RawMessage {
	stream := settings.StreamKeys.Describe()
	stream.Description = "The keys of a stream in a config file. A passphrase shows as ***."
	text, _ := json.Marshal(stream) // it holds only strings
	return bytes.Replace(calls, []byte(`"see description.go"`), text, 1)
})
