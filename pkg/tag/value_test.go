package tag_test

import (
	"fmt"
	"testing"

	"github.com/dcp/dcp/pkg/tag"
)

func ExampleNewUint() {
	counter := tag.NewUint("dlfc", 32, 1000)
	fmt.Println(counter)
	fmt.Println(counter.Uint())
	fmt.Println(tag.NewUint("odd\x1b", 12, 0xFFE))
	fmt.Println(tag.NewUint("odd_", 12, 0xFFE).Int())
	fmt.Println(tag.New("str0", make([]byte, 17)))
	// Output:
	// "dlfc" (32 bits) 000003e8
	// 1000 true
	// "odd\x1b" (12 bits) ffe0
	// -2 true
	// "str0" (136 bits) 00000000000000000000000000000000...
}

func TestOnlyOneTo64BitsAreAnInteger(t *testing.T) {
	for _, it := range []tag.Item{{}, tag.New("long", make([]byte, 9)), {Name: "cut_", Bits: 32, Value: []byte{1}}} {
		if n, ok := it.Int(); ok {
			t.Errorf("%v is %d", it, n)
		}
	}
	if n, ok := tag.NewUint("full", 64, 1<<63).Uint(); !ok || n != 1<<63 {
		t.Errorf("got %d, %v", n, ok)
	}
}
