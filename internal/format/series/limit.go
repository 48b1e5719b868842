package series

import (
	"fmt"
	"strings"
	"time"

	"github.com/dcp/dcp/internal/text/quantity"
)

// The least that a Limit may be.
const (
	minAge  = time.Second
	minSize = 1 << 10
)

// A Limit is a time, a size, or both. Zero means none.
type Limit struct {
	Age  time.Duration
	Size int64
}

// ParseLimit reads "1h", "500MB" or "7d,50GB". It refuses "10m", since a wrong
// guess between minutes and megabytes would delete recordings.
func ParseLimit(text string) (l Limit, err error) {
	for item := range strings.SplitSeq(quantity.Plain(text), ",") {
		item = strings.TrimSpace(item)
		unit := strings.TrimLeft(item, "0123456789. ")
		if unit == "m" {
			return Limit{}, fmt.Errorf("%q could be a time or a size: write %sin or %sB", item, item, strings.ToUpper(item))
		}
		age, ageErr := quantity.Duration(item)
		size, sizeErr := quantity.Size(item)
		switch {
		case unit == "" || ageErr != nil && sizeErr != nil:
			return Limit{}, fmt.Errorf("%q is neither a time such as 30min, 1h or 7d nor a size such as 500MB or 20GB", item)
		case ageErr == nil && age < minAge || sizeErr == nil && size < minSize:
			return Limit{}, fmt.Errorf("%q is too little: the least is 1s or 1KB", item)
		case ageErr == nil && l.Age == 0:
			l.Age = age
		case sizeErr == nil && l.Size == 0:
			l.Size = size
		default:
			return Limit{}, fmt.Errorf("%q has more than one time and one size", text)
		}
	}
	return l, nil
}
