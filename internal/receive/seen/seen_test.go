package seen_test

import (
	"testing"

	"github.com/dcp/dcp/internal/receive/seen"
	"github.com/dcp/dcp/internal/testenv"
)

func TestPacketsAgreeWithAListOfTheLast(t *testing.T) {
	const limit = 64
	rng, packets := testenv.Rand(1), seen.Packets{Limit: limit}
	var added []uint64
	for range 5000 {
		// Few digests and few buckets, so that chains are long and digests come again.
		digest := rng.Uint64N(40)<<40 | rng.Uint64N(4)
		wantTag, want := uint16(0), false
		for i := max(len(added)-limit, 0); i < len(added); i++ {
			if added[i] == digest {
				wantTag, want = uint16(i), true
			}
		}
		if tag, found := packets.Find(digest); found != want || tag != wantTag {
			t.Fatalf("after %d: got %d, %v; want %d, %v", len(added), tag, found, wantTag, want)
		}
		packets.Add(digest, uint16(len(added)))
		added = append(added, digest)
	}
	packets.Forget()
	if _, found := packets.Find(added[len(added)-1]); found {
		t.Fatal("it has not forgotten")
	}
}

func TestGapsAgreeWithASet(t *testing.T) {
	rng, missing := testenv.Rand(2), map[int64]bool{}
	var gaps seen.Gaps
	var end int64
	for range 200 {
		from := end + 1 + rng.Int64N(3)
		end = from + rng.Int64N(6)
		gaps.Add(seen.Gap{From: from, To: end})
		for position := from; position < end; position++ {
			missing[position] = true
		}
		closed := rng.Int64N(end)
		gaps.Close(closed)
		delete(missing, closed)
	}
	for position := range end + 2 {
		if _, found := gaps.Find(position); found != missing[position] {
			t.Fatalf("position %d: %v", position, found)
		}
	}
}
