package status

import (
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"reflect"
	"regexp"
	"strings"
	"testing"

	"github.com/dcp/dcp/internal/monitor/report"
	"github.com/dcp/dcp/internal/testenv"
)

func manualPage(name string) string {
	return string(testenv.Must(os.ReadFile(filepath.Join(testenv.Root(), "docs", name))))
}

func isOfReport(t reflect.Type) bool {
	return t.PkgPath() == reflect.TypeFor[report.Stream]().PkgPath()
}

// populate gives every optional part of a report a value, and every figure a
// different one. It collects the fields' names in the JSON.
func populate(value reflect.Value, names *[]string) {
	switch value.Kind() {
	case reflect.Uint64:
		value.SetUint(uint64(len(*names)))
	case reflect.Float64:
		value.SetFloat(float64(len(*names)))
	case reflect.Map:
		value.Set(reflect.ValueOf(map[string]uint64{"crc": 1}))
	case reflect.Pointer:
		value.Set(reflect.New(value.Type().Elem()))
		populate(value.Elem(), names)
	case reflect.Slice:
		value.Set(reflect.MakeSlice(value.Type(), 1, 1))
		populate(value.Index(0), names)
	case reflect.Struct:
		if !isOfReport(value.Type()) {
			return
		}
		for field, inner := range value.Fields() {
			name, _, _ := strings.Cut(field.Tag.Get("json"), ",")
			if name != "" && name != "-" {
				*names = append(*names, name)
			}
			populate(inner, names)
		}
	default:
	}
}

func fullReport() (process report.Process, fields []string) {
	populate(reflect.ValueOf(&process).Elem(), &fields)
	return process, fields
}

func scrape(process report.Process) string {
	answer := httptest.NewRecorder()
	metricsHandler(func() report.Process { return process }).ServeHTTP(answer, httptest.NewRequest(http.MethodGet, "/metrics", nil))
	return answer.Body.String()
}

func TestManualNamesEveryField(t *testing.T) {
	page := manualPage("report.md")
	_, fields := fullReport()
	for _, name := range fields {
		if !regexp.MustCompile("[`.]" + name + "[`.\\[]").MatchString(page) {
			t.Errorf("docs/report.md does not name %s", name)
		}
	}
}

func TestManualNamesEveryMetric(t *testing.T) {
	page := manualPage("metrics.md")
	process, _ := fullReport()
	metrics := regexp.MustCompile(`(?m)^# HELP (dcp_\w+) ?(.*)`).FindAllStringSubmatch(scrape(process), -1)
	if len(metrics) == 0 {
		t.Fatal("there are no metrics")
	}
	for _, metric := range metrics {
		name, help := metric[1], metric[2]
		if !strings.Contains(page, "`"+name+"`") {
			t.Errorf("docs/metrics.md does not name %s", name)
		}
		if help == "" {
			t.Errorf("%s has no help text", name)
		}
	}
}
