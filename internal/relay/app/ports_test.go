package app

import (
	"testing"

	"github.com/dcp/dcp/internal/testenv"
)

func TestOnlyPortsThatCannotBeSharedFailTheCheck(t *testing.T) {
	const in = "in = 'gen:mdi'\n"
	for tables, shared := range map[[2]string]bool{
		{"in = 'udp://:9'", "in = 'dcp.udp.pft://192.0.2.1:9'"}:                 true,
		{"in = 'tcp://192.0.2.1:9?end=server'", in + "out = 'tcp://0.0.0.0:9'"}: true,
		{"in = 'udp://:9'", in + "out = 'udp://:9?end=server'"}:                 true,
		{"in = 'udp://:9'", in + "out = 'udp://192.0.2.1:9'"}:                   false,
		{"in = 'udp://:9'", in + "out = 'tcp://:9'"}:                            false,
		{"in = 'udp://:0'", "in = 'udp://:0'"}:                                  false,
		{"in = 'udp://192.0.2.1:9'", "in = 'udp://192.0.2.2:9'"}:                false,
		{"in = 'udp://239.1.2.3:9'", "in = 'udp://239.1.2.3:9'"}:                false,
		{"in = 'udp://:9?interface=a'", "in = 'udp://:9?interface=b'"}:          false,
		{"in = 'tcp://mux:9'", "in = 'tcp://mux:9'"}:                            false,
	} {
		p, _, err := loadPlan(testenv.File(t, "dcp.toml", []byte("[stream.a]\n"+tables[0]+"\n[stream.b]\n"+tables[1])), "")
		if err != nil || (p.Warnings != nil) != shared {
			t.Errorf("%q gives %v and %v", tables, err, p.Warnings)
		}
	}
}
