package report

import (
	"reflect"
	"strings"
	"sync"
)

// A Metric is the value of a field that has a metric tag.
type Metric struct {
	Name, Help string
	Value      float64
}

// IsCounter reports whether the metric only ever grows. Any other is a gauge.
func (m Metric) IsCounter() bool { return strings.HasSuffix(m.Name, "_total") }

// Metrics returns the metrics that the struct's own fields declare, without those
// of nested or embedded structs.
func Metrics[Struct any](s Struct) []Metric {
	var metrics []Metric
	for field, value := range reflect.ValueOf(s).Fields() {
		name := field.Tag.Get("metric")
		if name != "" {
			metrics = append(metrics, Metric{Name: name, Help: field.Tag.Get("help"), Value: number(value)})
		}
	}
	return metrics
}

// Metrics returns the endpoint's metrics with side, "input" or "output", in their
// names and help texts.
func (e Endpoint) Metrics(side string) []Metric {
	metrics := Metrics(e)
	for i, m := range metrics {
		metrics[i].Name = strings.ReplaceAll(m.Name, "{side}", side)
		metrics[i].Help = strings.ReplaceAll(m.Help, "{side}", side)
	}
	return metrics
}

func number(value reflect.Value) float64 {
	switch {
	case value.CanUint():
		return float64(value.Uint())
	case value.CanFloat():
		return value.Float()
	case value.Bool():
		return 1
	default:
		return 0
	}
}

// byCause returns the fields that have a cause tag, under their names in the JSON.
func byCause[Struct any](s Struct) map[string]uint64 {
	counts := map[string]uint64{}
	for field, value := range reflect.ValueOf(s).Fields() {
		if field.Tag.Get("cause") == "true" {
			name, _, _ := strings.Cut(field.Tag.Get("json"), ",")
			counts[name] = value.Uint()
		}
	}
	return counts
}

// addCounts adds each of the struct's own counts to the same count in sum.
func addCounts[Struct any](sum, more *Struct) {
	totals, parts := reflect.ValueOf(sum).Elem(), reflect.ValueOf(more).Elem()
	for i := range totals.NumField() {
		if total := totals.Field(i); total.Kind() == reflect.Uint64 {
			total.SetUint(total.Uint() + parts.Field(i).Uint())
		}
	}
}

// CopyCounts sets each count in a part of the report from the count of the same
// name in the library's stats, if there is one. Embedded fields take part on both
// sides, and nested ones do not.
func CopyCounts[Part, Stats any](part *Part, stats Stats) {
	to, from := reflect.ValueOf(part).Elem(), reflect.ValueOf(stats)
	for _, count := range sharedCounts(to.Type(), from.Type()) {
		to.FieldByIndex(count.to).SetUint(from.FieldByIndex(count.from).Uint())
	}
}

// A sharedCount is where two structs have a count of one name.
type sharedCount struct{ to, from []int }

// knownCounts spares every stream's report the search through the fields.
var knownCounts sync.Map

func sharedCounts(to, from reflect.Type) (counts []sharedCount) {
	pair := [2]reflect.Type{to, from}
	if known, found := knownCounts.Load(pair); found {
		return known.([]sharedCount)
	}
	for _, field := range reflect.VisibleFields(to) {
		source, found := from.FieldByName(field.Name)
		if found && field.Type.Kind() == reflect.Uint64 && source.Type.Kind() == reflect.Uint64 {
			counts = append(counts, sharedCount{field.Index, source.Index})
		}
	}
	knownCounts.Store(pair, counts)
	return counts
}
