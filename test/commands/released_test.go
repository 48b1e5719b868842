package commands_test

import (
	"net/http"
	"os"
	"path/filepath"
	"reflect"
	"regexp"
	"slices"
	"strings"
	"testing"

	processreport "github.com/dcp/dcp/internal/monitor/report"
	"github.com/dcp/dcp/internal/soak/advise"
	soakreport "github.com/dcp/dcp/internal/soak/report"
	"github.com/dcp/dcp/internal/testenv"
	"github.com/dcp/dcp/pkg/transport"
)

// released returns the names that users' scripts may rely on. A release adds lines to
// these files, and nothing ever takes one away.
func released(kind string) []string {
	text := testenv.Must(os.ReadFile(filepath.Join(root, "test", "commands", "testdata", "released", kind+".txt")))
	return strings.Split(strings.TrimSpace(string(text)), "\n")
}

func TestReleasedFlagsStay(t *testing.T) {
	t.Parallel()
	s, helps := newShell(t), map[string]string{}
	for _, line := range released("flags") {
		cut := strings.LastIndex(line, " ")
		command, flag := line[:cut], line[cut+1:]
		if helps[command] == "" {
			helps[command] = s.run(command + " --help").stdout.String()
		}
		if !regexp.MustCompile(`(?m)^   (--\S+( [A-Z:]+)?, )?` + flag + `[ ,]`).MatchString(helps[command]) {
			t.Errorf("%s is gone", line)
		}
	}
}

func TestReleasedParametersStay(t *testing.T) {
	isKnown := func(name string) bool {
		address, err := transport.ParseAddress("udp://127.0.0.1:9?" + name + "=1")
		return err != nil || !strings.Contains(strings.Join(address.Warnings(), ""), "unknown parameter")
	}
	for _, name := range released("parameters") {
		if !isKnown(name) {
			t.Errorf("%s= is gone", name)
		}
	}
	if isKnown("colour") {
		t.Error("this test would miss a parameter that is gone")
	}
}

// jsonFields lists the fields of a report, each with the JSON type of its value.
func jsonFields(path string, t reflect.Type) (fields []string) {
	switch t.Kind() {
	case reflect.Pointer:
		return jsonFields(path, t.Elem())
	case reflect.Slice, reflect.Array, reflect.Map:
		return jsonFields(path+"[]", t.Elem())
	case reflect.String, reflect.Bool:
		return []string{path + " " + t.Kind().String()}
	case reflect.Struct:
	default:
		return []string{path + " number"}
	}
	for field := range t.Fields() {
		name, _, _ := strings.Cut(field.Tag.Get("json"), ",")
		switch {
		case name == "" && field.Anonymous:
			fields = append(fields, jsonFields(path, field.Type)...)
		case name != "" && name != "-":
			fields = append(fields, jsonFields(path+"."+name, field.Type)...)
		}
	}
	if fields == nil {
		return []string{path + " " + t.Name()} // it encodes itself
	}
	return fields
}

func TestReleasedReportFieldsStay(t *testing.T) {
	fields := slices.Concat(
		jsonFields("relay", reflect.TypeFor[processreport.Process]()),
		jsonFields("soak", reflect.TypeFor[soakreport.Report]()),
		jsonFields("advice", reflect.TypeFor[advise.Advice]()),
	)
	for _, field := range released("fields") {
		if !slices.Contains(fields, field) {
			t.Errorf("%s is gone", field)
		}
	}
}

func TestReleasedMetricsAndRoutesStay(t *testing.T) {
	t.Parallel()
	relay, metrics := newShell(t).relayWithEveryMetric()
	for _, name := range released("metrics") {
		if !strings.Contains(metrics, "# TYPE "+name+" ") {
			t.Errorf("%s is gone", name)
		}
	}
	for _, route := range []string{"", "status.json", "page.json", "healthz"} {
		if status, _ := relay.request(http.MethodGet, route); status != http.StatusOK && status != http.StatusServiceUnavailable {
			t.Errorf("/%s gives status %d", route, status)
		}
	}
}
