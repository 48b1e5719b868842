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

	"github.com/dcp/dcp/internal/link/address"
	processreport "github.com/dcp/dcp/internal/monitor/report"
	"github.com/dcp/dcp/internal/soak/advise"
	soakreport "github.com/dcp/dcp/internal/soak/report"
	"github.com/dcp/dcp/internal/testenv"
)

// released returns the lines of a list of what the released manual shows, but not
// those whose names CHANGELOG.md gives up.
func released(kind string) []string {
	list := testenv.Must(os.ReadFile(filepath.Join(root, "test", "commands", "testdata", "released", kind+".txt")))
	changelog := testenv.Must(os.ReadFile(filepath.Join(root, "CHANGELOG.md")))
	return withoutRemoved(strings.Split(strings.TrimSpace(string(list)), "\n"), string(changelog))
}

// withoutRemoved goes by the name with which each line under "Removed or renamed" begins.
// A field may be named by the end of its path, and a parameter with its equals sign.
func withoutRemoved(lines []string, changelog string) []string {
	_, section, _ := strings.Cut(changelog, "## Removed or renamed")
	section, _, _ = strings.Cut(section, "\n## ")
	for _, match := range regexp.MustCompile("(?m)^- `([^`=]+)=?`").FindAllStringSubmatch(section, -1) {
		named := regexp.MustCompile(`(^|[ .])` + regexp.QuoteMeta(match[1]) + `( |$)`)
		lines = slices.DeleteFunc(lines, named.MatchString)
	}
	return lines
}

func TestOnlyANamedRemovalIsExcused(t *testing.T) {
	const changelog = "## Removed or renamed\n- `--late`: use `--wait`.\n- `packets.late`\n- `ttl=`\n\n## Changed\n- `--key`\n"
	kept := []string{"dcp-recv --wait", "dcp-recv --key", "relay.inputs[].late number"}
	all := append([]string{"dcp-recv --late", "relay.packets.late number", "ttl"}, kept...)
	if got := withoutRemoved(all, changelog); !slices.Equal(got, kept) {
		t.Errorf("%q are guarded", got)
	}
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
	for _, name := range released("parameters") {
		if !slices.Contains(address.ParameterNames(), name) {
			t.Errorf("%s= is gone", name)
		}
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
