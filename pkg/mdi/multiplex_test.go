package mdi_test

import (
	"strconv"
	"strings"
	"testing"

	"github.com/dcp/dcp/internal/testenv"
	"github.com/dcp/dcp/pkg/mdi"
)

func TestCapacityIsThatOfOtherImplementations(t *testing.T) {
	rows := strings.Split(strings.TrimSpace(string(testenv.ReadVector(t, "drm/capacity.tsv"))), "\n")[1:]
	if len(rows) != 364 {
		t.Fatalf("%d rows", len(rows))
	}
	for _, row := range rows {
		var n []int
		for _, field := range strings.Fields(strings.ReplaceAll(row, "-", "0"))[1:] {
			n = append(n, testenv.Must(strconv.Atoi(field)))
		}
		channel := mdi.Channel{ModeE: row[0] == 'E', Occupancy: n[0], MSCMode: n[1]}
		multiplex := mdi.Multiplex{ProtectionA: n[2], ProtectionB: n[3], Streams: []mdi.Stream{{PartA: n[4]}}, ProtectionHierarchical: n[6]}
		bytes, hierarchical, ok := channel.Capacity(mdi.Robustness(row[0]-'A'), multiplex)
		if !ok || bytes != n[5] || hierarchical != n[7] {
			t.Errorf("%s: got %d, %d, %v", row, bytes, hierarchical, ok)
		}
	}
}

func TestChannelsThatDoNotExistHaveNoCapacity(t *testing.T) {
	for i, c := range []struct {
		mode    mdi.Robustness
		channel mdi.Channel
		level   int
	}{
		{2, mdi.Channel{Occupancy: 2}, 0},
		{1, mdi.Channel{Occupancy: 6}, 0},
		{1, mdi.Channel{MSCMode: 3}, 2},
		{1, mdi.Channel{ModeE: true}, 0},
		{4, mdi.Channel{ModeE: true, MSCMode: 1}, 0},
		{5, mdi.Channel{}, 0},
	} {
		if bytes, _, ok := c.channel.Capacity(c.mode, mdi.Multiplex{ProtectionB: c.level}); ok {
			t.Errorf("case %d holds %d bytes", i, bytes)
		}
	}
}
