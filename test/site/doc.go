// Package site has only tests: a seeded simulation of a whole transmitter site on a
// fake clock, and the oracle that judges what it puts on air.
//
// A seed draws a scenario: a setting (draw_test.go) and a few faults
// (draw_faults_test.go). Package sim acts it out around the job that dcp-recv runs
// (run_test.go). What arrived and what left makes a record, and the oracle
// (oracle_*_test.go) holds that against the receiver's promises. It uses none of the
// receiver's code, and excuses only what excuses_test.go names.
//
//	go test ./test/site -run Sweep -seeds 5000    # a table of failures by kind
//	go test ./test/site -run Sweep -seed 17 -trace-day
//
// A new feature needs a draw in drawOptions, with its flag in commandLine, or an
// entry in faults; and a check in checks if it makes a new promise.
package site
