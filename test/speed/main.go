//go:build linux

// Speed measures the figures of docs/performance.md, and checks every result
// that it times. The parts memory and files need Debian's libfec-dev, resends needs srt-tools, and live
// needs iproute2 and a network namespace. So does digris, with the converters of
// digris-edi-zmq-bridge in PATH. cores wants an idle machine.
//
//	go run -tags libfec ./test/speed [-sizes 600,6000] [-only REGEXP] [memory] [files] [formats] [cores] [live] [digris] [links] [resends] [size]
package main

import (
	"errors"
	"flag"
	"fmt"
	"os"
	"regexp"
	"runtime"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/klauspost/cpuid/v2"
	"golang.org/x/sys/unix"

	"github.com/dcp/dcp/internal/arith/rs"
)

// rounds is how many readings a figure is the median of.
const rounds = 5

var (
	sizeList = flag.String("sizes", "600,2000,6000,60000", "sizes of AF packets")
	budget   = flag.Duration("time", 100*time.Millisecond, "CPU time for each reading in memory")
	release  = flag.String("release", "", "a directory with the commands of another release: formats times those, digris times them too, and resends pairs them with ours")
	only     = regexp.MustCompile("")
	onlyJob  = flag.String("job", "", "print only our own figure in memory for this job and one size")
)

func main() {
	flag.TextVar(only, "only", only, "run only the cases of formats, cores, live and digris whose titles match")
	flag.Parse()
	if err := run(flag.Args()); err != nil {
		fmt.Fprintln(os.Stderr, "speed:", err)
		os.Exit(1)
	}
}

func run(parts []string) error {
	var sizes []int
	for text := range strings.SplitSeq(*sizeList, ",") {
		size, err := strconv.Atoi(text)
		if err != nil || size < 100 || size > batchBytes {
			return fmt.Errorf("-sizes: %q is not a number from 100 to %d", text, batchBytes)
		}
		sizes = append(sizes, size)
	}
	if *onlyJob != "" {
		rate, err := memoryGauge(newOwnTrial, sizes[0], job(*onlyJob))()
		fmt.Println(rate)
		return err
	}
	if *inside != "" {
		return workshop(*inside).measureInside(parts[0])
	}
	all := []string{"memory", "files", "formats", "cores", "live", "digris", "links", "resends", "size"}
	if len(parts) == 0 {
		parts = all
	}
	if slices.ContainsFunc(parts, func(part string) bool { return !slices.Contains(all, part) }) {
		return fmt.Errorf("the parts are %s", strings.Join(all, ", "))
	}
	if libfecTrial == nil && (slices.Contains(parts, "memory") || slices.Contains(parts, "files")) {
		return errors.New("run this with -tags libfec")
	}
	if slices.Contains(parts, "digris") {
		if err := checkPeers(); err != nil {
			return err
		}
	}

	path, err := os.MkdirTemp("", "dcp-speed")
	if err != nil {
		return err
	}
	dir := workshop(path)
	return errors.Join(measure(dir, sizes, parts), os.RemoveAll(path))
}

func measure(dir workshop, sizes []int, parts []string) error {
	if err := errors.Join(dir.build(), dir.writeSecrets()); err != nil {
		return err
	}
	fmt.Printf("%s, %s, %s kernel\n\n", cpuid.CPU.BrandName, runtime.Version(), rs.Kernel())
	if memory, files := slices.Contains(parts, "memory"), slices.Contains(parts, "files"); memory || files {
		if err := onOneCore(func() error { return printTable(dir, sizes, memory, files) }); err != nil {
			return err
		}
	}
	for _, part := range parts {
		var err error
		switch part {
		case "size":
			err = dir.measureSize()
		case "formats":
			err = dir.measureFormats()
		case "cores":
			err = dir.measureCores()
		case "resends":
			err = dir.measureResends()
		case "live", "digris":
			err = dir.inNamespace(part)
		case "links":
			err = errors.Join(dir.measureFlood(), dir.measureIdle())
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// wanted reports whether -only lets a case run.
func wanted(title string) bool { return only.MatchString(title) }

// onOneCore keeps f, and the programs that it starts, on one core.
func onOneCore(f func() error) error { return onCores(1, f) }

func onCores(count int, f func() error) error {
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(count))
	var all, some unix.CPUSet
	if err := unix.SchedGetaffinity(0, &all); err != nil {
		return err
	}
	if all.Count() < count {
		return fmt.Errorf("this needs %d cores", count)
	}
	for core := 0; some.Count() < count; core++ {
		if all.IsSet(core) {
			some.Set(core)
		}
	}
	if err := unix.SchedSetaffinity(0, &some); err != nil {
		return err
	}
	return errors.Join(f(), unix.SchedSetaffinity(0, &all))
}

func memoryGauge(newTrial func(*workload, job) trial, size int, j job) gauge {
	return newTrial(newWorkload(size, batchBytes/size), j).gauge(size, *budget)
}

// A column is one contender. The first is the one that the others are compared with.
type column struct {
	title    string
	newGauge func(size int, j job) (gauge, error)
}

func inMemory(title string, newTrial func(*workload, job) trial) column {
	return column{title, func(size int, j job) (gauge, error) { return memoryGauge(newTrial, size, j), nil }}
}

func (dir workshop) puregoGauge(size int, j job) (gauge, error) {
	return func() (float64, error) {
		cmd := dir.command("purego", "-job", string(j), "-sizes", strconv.Itoa(size), "-time", budget.String())
		out, err := cmd.Output()
		if err != nil {
			return 0, failure(cmd, err)
		}
		return strconv.ParseFloat(strings.TrimSpace(string(out)), 64)
	}, nil
}

func printTable(dir workshop, sizes []int, memory, files bool) error {
	columns := []column{inMemory("libfec", libfecTrial)}
	if memory {
		columns = append(columns, inMemory("klauspost", newLibraryTrial), inMemory("in memory", newOwnTrial),
			column{"`purego`", dir.puregoGauge}, inMemory("memory copy", newCopyTrial))
	}
	if files {
		columns = append(columns, column{"whole command", dir.fileGauge})
	}
	fmt.Print("AF megabytes a second of CPU time, and multiples of libfec\n\n| Bytes | Job |")
	for _, c := range columns {
		fmt.Printf(" %s |", c.title)
	}
	fmt.Printf("\n|--:|---|%s\n", strings.Repeat("--:|", len(columns)))
	for _, size := range sizes {
		for _, j := range jobs {
			if err := printRow(columns, size, j); err != nil {
				return err
			}
		}
	}
	fmt.Println()
	return nil
}

// printRow lets the contenders take turns, so that a change in the machine's
// load meets them all.
func printRow(columns []column, size int, j job) (err error) {
	gauges, readings := make([]gauge, len(columns)), make([][]float64, len(columns))
	for i, c := range columns {
		gauges[i], err = c.newGauge(size, j)
		if err != nil {
			return err
		}
	}
	for range rounds {
		for i, read := range gauges {
			rate, err := read()
			if err != nil {
				return fmt.Errorf("%s, %s: %w", columns[i].title, j, err)
			}
			readings[i] = append(readings[i], rate)
		}
	}
	base := median(readings[0])
	fmt.Printf("| %d | %s | %s |", size, j, rounded(base))
	for _, rates := range readings[1:] {
		fmt.Printf(" %s (%s×) |", rounded(median(rates)), rounded(median(rates)/base))
	}
	fmt.Println()
	return nil
}

func rounded(x float64) string {
	if x < 10 {
		return fmt.Sprintf("%.2g", x)
	}
	return fmt.Sprintf("%.0f", x)
}
