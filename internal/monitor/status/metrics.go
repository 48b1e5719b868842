package status

import (
	"net/http"
	"runtime"
	"slices"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"github.com/dcp/dcp/internal/cli/console"
	"github.com/dcp/dcp/internal/monitor/report"
)

func metricsHandler(snapshot func() report.Process) http.Handler {
	registry := prometheus.NewRegistry()
	registry.MustRegister(collector(snapshot), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	return promhttp.HandlerFor(registry, promhttp.HandlerOpts{
		ErrorHandling:       promhttp.ContinueOnError,
		OfferedCompressions: []promhttp.Compression{promhttp.Identity, promhttp.Gzip},
	})
}

// A collector makes the metrics from a report.
type collector func() report.Process

// Describe promises nothing, since the streams can change.
func (collector) Describe(chan<- *prometheus.Desc) {}

func (snapshot collector) Collect(metrics chan<- prometheus.Metric) {
	process := snapshot()
	m := meter{metrics: metrics, descriptions: map[string]*prometheus.Desc{}}
	m.with("version", process.Version).with("goversion", runtime.Version()).gauge("build_info", "Always 1; the labels describe the build.", 1)
	m.gauge("uptime_seconds", "Time since the process started.", process.Seconds)
	m.counter("log_lines_suppressed_total", "Log lines lost to a full queue or a failed write.", process.SuppressedLogLines)
	m.siteAlarms(process)
	if process.Streams == nil {
		m.stream(process.Stream)
		return
	}
	m.flag("config_last_reload_successful", "1 unless the last reload was refused.", process.ReloadError == "")
	for _, s := range process.Streams {
		m.with(StreamKey, s.Name).stream(s)
	}
}

// A meter emits metrics under some labels. Every label's value comes from the
// configuration or from a fixed list, never from the wire.
type meter struct {
	metrics       chan<- prometheus.Metric
	descriptions  map[string]*prometheus.Desc
	names, values []string
}

func (m meter) with(name, value string) meter {
	m.names = append(slices.Clip(m.names), name)
	m.values = append(slices.Clip(m.values), console.OneLine(value))
	return m
}

func (m meter) describe(name, help string) *prometheus.Desc {
	if m.descriptions[name] == nil {
		m.descriptions[name] = prometheus.NewDesc("dcp_"+name, help, m.names, nil)
	}
	return m.descriptions[name]
}

// emit passes on the metrics that the report's fields declare.
func (m meter) emit(metrics []report.Metric) {
	for _, metric := range metrics {
		kind := prometheus.GaugeValue
		if metric.IsCounter() {
			kind = prometheus.CounterValue
		}
		m.metrics <- prometheus.MustNewConstMetric(m.describe(metric.Name, metric.Help), kind, metric.Value, m.values...)
	}
}

func (m meter) counter(name, help string, value uint64) {
	m.metrics <- prometheus.MustNewConstMetric(m.describe(name, help), prometheus.CounterValue, float64(value), m.values...)
}

func (m meter) gauge(name, help string, value float64) {
	m.metrics <- prometheus.MustNewConstMetric(m.describe(name, help), prometheus.GaugeValue, value, m.values...)
}

func (m meter) flag(name, help string, on bool) {
	value := 0.0
	if on {
		value = 1
	}
	m.gauge(name, help, value)
}
