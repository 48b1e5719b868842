package profiles_test

import (
	"fmt"
	"log"

	"github.com/dcp/dcp/profiles"
)

func Example() {
	profile, err := profiles.Parse("b")
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(profile, profile.PFT(), profile.FEC())
	fmt.Println(profile.Parameters(1 << 20))
	// Output:
	// B true false
	// AFRevision 1.x
	// AFMaxLen 1048564
	// PFTMaxLen 16383
	// PFTMaxFragCnt 1048576
	// PFTMaxAFFragCache 16384
}
