// Package site has only tests: a seeded simulation of a whole transmitter site on a
// fake clock, and the oracle that judges what it puts on air.
//
// A seed draws a scenario: a setting (setting_test.go) and a few faults
// (faults_test.go). Its multiplexers (multiplexer_test.go) send through dcp.Sender,
// over a network in memory (network_test.go), to the job that dcp-recv runs
// (day_test.go). What arrived and what left makes a record, and the oracle
// (oracle_*_test.go) holds that against the receiver's promises. It uses none of the
// receiver's code, and excuses only what excuses_test.go names.
//
//	go test ./test/site -run Sweep -seeds 5000    # a table of failures by kind
//	go test ./test/site -run Sweep -seed 17 -trace-day
//
// A new feature needs a draw in drawOptions, with its flag in scenario.args, or an
// entry in faults; and a check in checks if it makes a new promise.
package site
