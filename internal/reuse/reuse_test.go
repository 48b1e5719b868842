package reuse

import (
	"slices"
	"testing"
)

func TestBuffersFitAndComeBack(t *testing.T) {
	var stock Buffers
	for n := 0; n < 2<<20; n += 1 + n/50 {
		first := stock.Get(n)
		if len(first) != 0 || cap(first) < n || cap(first) > max(64, n+n/2) {
			t.Fatalf("for %d bytes: length %d, capacity %d", n, len(first), cap(first))
		}
		first = append(first, 1)
		stock.Put(first)
		again, other := append(stock.Get(n), 1), append(stock.Get(n), 1)
		if &again[0] != &first[0] || &other[0] == &first[0] {
			t.Fatalf("a buffer for %d bytes did not come back exactly once", n)
		}
	}
	if huge := stock.Get(3 << 20); cap(huge) != 3<<20 {
		t.Fatalf("capacity %d for 3 MiB", cap(huge))
	}
}

func TestForeignBuffersAreNeverTooSmall(t *testing.T) {
	for size := range 700 {
		var stock Buffers
		stock.Put(make([]byte, size))
		if got := cap(stock.Get(size + 1)); got <= size {
			t.Fatalf("capacity %d for %d bytes", got, size+1)
		}
	}
}

func TestLimits(t *testing.T) {
	var (
		buffers Buffers
		objects Objects[int]
	)
	for range 2 * MaxObjects {
		buffers.Put(make([]byte, 16<<10))
		objects.Put(new(1))
	}
	kept, bytes := 0, 0
	for *objects.Get() == 1 {
		kept++
	}
	for _, class := range buffers.spare {
		bytes += len(class) * 16 << 10
	}
	if kept != MaxObjects || bytes == 0 || bytes > MaxBytes {
		t.Fatalf("kept %d objects and %d bytes", kept, bytes)
	}
}

func TestQueueKeepsOrderInBoundedRoom(t *testing.T) {
	var queue Queue[int]
	pushed, popped := 0, 0
	for round := range 5000 {
		for queue.Len() < 10+round%7 {
			queue.Push(pushed, pushed+1)
			pushed += 2
		}
		for queue.Len() > round%11 {
			first := queue.Items()[0]
			if got := queue.Pop(); first != popped || got != popped {
				t.Fatalf("saw %d and got %d, want %d", first, got, popped)
			}
			popped++
		}
	}
	if cap(queue.all) > 80 {
		t.Fatalf("17 items took room for %d", cap(queue.all))
	}
}

func TestABatchGivesValuesThatDoNotOverlap(t *testing.T) {
	var batch Batch[int]
	var all [][]int
	for n := range 2 * batchSize {
		values := append(batch.Make(n), n)
		for i := range values {
			values[i] = n
		}
		all = append(all, values)
	}
	for n, values := range all {
		if len(values) != n+1 || slices.Min(values) != n || slices.Max(values) != n {
			t.Fatalf("%d: %v", n, values)
		}
	}
}
