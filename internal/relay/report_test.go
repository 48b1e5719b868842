package relay

import (
	"reflect"
	"testing"
	"time"

	"github.com/dcp/dcp/internal/monitor/report"
	"github.com/dcp/dcp/pkg/dcp"
)

// setCounts sets every count under value to 1, with one item in each list.
func setCounts(value reflect.Value) {
	switch kind := value.Kind(); {
	case !value.CanSet():
	case kind == reflect.Uint64:
		value.SetUint(1)
	case kind == reflect.Pointer:
		value.Set(reflect.New(value.Type().Elem()))
		setCounts(value.Elem())
	case kind == reflect.Slice:
		value.Set(reflect.MakeSlice(value.Type(), 1, 1))
		setCounts(value.Index(0))
	case kind == reflect.Struct:
		for _, field := range value.Fields() {
			setCounts(field)
		}
	}
}

func expectCounts(t *testing.T, path string, value reflect.Value) {
	switch kind := value.Kind(); {
	case !value.CanInterface():
	case kind == reflect.Uint64 && value.Uint() != 1:
		t.Errorf("nothing fills %s", path)
	case kind == reflect.Pointer && !value.IsNil():
		expectCounts(t, path, value.Elem())
	case kind == reflect.Slice && value.Len() > 0:
		expectCounts(t, path, value.Index(0))
	case kind == reflect.Struct:
		for field, inner := range value.Fields() {
			expectCounts(t, path+"."+field.Name, inner)
		}
	}
}

// Counts are copied by name, so the compiler cannot see one that has no source.
func TestEveryCountOfTheReportIsFilled(t *testing.T) {
	var received dcp.ReceiverStats
	var sent dcp.OutputStats
	setCounts(reflect.ValueOf(&received).Elem())
	setCounts(reflect.ValueOf(&sent).Elem())
	var timed Job
	timed.Release = new(time.Second)
	r := NewRun(timed, Console{})
	var s report.Stream
	r.addReceiver(&s, received)
	s.Outputs = append(s.Outputs, r.outputReport(sent, numbering{}))
	if s.Release == nil || s.Inputs[0].TwoWay == nil || s.Outputs[0].TwoWay == nil {
		t.Fatalf("parts are absent: %+v", s)
	}
	expectCounts(t, "Stream", reflect.ValueOf(s))
}
