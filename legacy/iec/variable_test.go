package iec_test

import (
	"bytes"
	"testing"

	"github.com/dcp/dcp/internal/testenv"
	"github.com/dcp/dcp/legacy/iec"
)

func TestOneLinkEncodesFixedAndVariableFrames(t *testing.T) {
	link := iec.Link{Format: iec.FT12, Fixed: 2}
	line := testenv.Must(link.Append(nil, []byte{1, 2}))
	line = testenv.Must(link.AppendVariable(line, []byte{1, 2}))
	if !bytes.Equal(line, testenv.Hex("1001020316"+"6802026801020316")) {
		t.Errorf("%x", line)
	}
}
