module github.com/dcp/dcp/test/browser

go 1.26.0

require (
	github.com/chromedp/chromedp v0.24.0
	github.com/gopacket/gopacket v1.7.7 // indirect
	github.com/klauspost/cpuid/v2 v2.4.2 // indirect
	github.com/klauspost/reedsolomon v1.14.2 // indirect
	github.com/xrash/smetrics v0.0.0-20261013231157-39c47d93efba // indirect
	go.bug.st/serial v1.8.0 // indirect
	golang.org/x/net v0.65.0 // indirect
	golang.org/x/sys v0.51.0 // indirect
	golang.org/x/text v0.45.0 // indirect
)

require (
	github.com/benburkert/openpgp v0.0.0-20160410205803-c2471f86866c // indirect
	github.com/chromedp/cdproto v0.160.1 // indirect
	github.com/datarhei/gosrt v0.11.1-0.20260812091715-a77b40bb4b76 // indirect
	github.com/go-json-experiment/json v1.27.2 // indirect
)

require github.com/dcp/dcp v0.0.0

replace github.com/dcp/dcp => ../..
