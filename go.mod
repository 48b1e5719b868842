module github.com/dcp/dcp

go 1.26.0

require (
	github.com/gopacket/gopacket v1.8.0
	github.com/klauspost/reedsolomon v1.14.2
	golang.org/x/text v0.45.0
	pgregory.net/rapid v1.3.0
)

require (
	github.com/klauspost/cpuid/v2 v2.3.0 // indirect
	golang.org/x/net v0.65.0 // indirect
	golang.org/x/sys v0.51.0 // indirect
)
