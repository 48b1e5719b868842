package address

import (
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/dcp/dcp/internal/testenv"
)

func TestEveryParameterIsInTheHelpAndTheManual(t *testing.T) {
	var manual []byte
	for _, page := range testenv.Must(filepath.Glob("../../../docs/*.md")) {
		manual = append(manual, testenv.Must(os.ReadFile(page))...)
	}
	help := ParameterHelp()
	for _, r := range rules {
		if r.syntax == "" || r.help == "" || strings.Count(help, "    "+r.name+"="+r.syntax+" ") != 1 {
			t.Errorf("the help does not describe %s once", r.name)
		}
		if !regexp.MustCompile("[`?&]" + r.name + "[`=]").Match(manual) {
			t.Errorf("no page in docs names %s", r.name)
		}
	}
}
