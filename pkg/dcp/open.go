package dcp

import (
	"cmp"
	"slices"

	"github.com/dcp/dcp/internal/link/address"
	"github.com/dcp/dcp/pkg/transport"
)

// An openPolicy says which endpoints must open at once.
type openPolicy int

const (
	needAll openPolicy = iota
	needOneLink
	// needOneOutput is needOneLink, but lets files await their disk if any other output opens.
	needOneOutput
)

// openAll opens an endpoint for each address, in their order. With an error it
// returns those that did open, for the caller to close.
//
// Under needOneLink, links that fail get a second try in which they may await their
// device, so that one dead path does not keep a site off the air. That takes a link
// that did open: without one, a mistake is more likely.
func openAll[E comparable](addresses []transport.Address, policy openPolicy, open func(a transport.Address, awaitDevice bool) (E, error)) ([]E, error) {
	var none E
	endpoints := make([]E, len(addresses))
	fail := func(err error) ([]E, error) {
		return slices.DeleteFunc(endpoints, func(e E) bool { return e == none }), err
	}
	var linkErr, fileErr error
	anyOpen, anyLink := false, false
	for i, a := range addresses {
		switch endpoint, err := open(a, false); {
		case err == nil:
			endpoints[i], anyOpen, anyLink = endpoint, true, anyLink || address.Of(a).IsLink()
		case policy != needAll && address.Of(a).IsLink():
			linkErr = cmp.Or(linkErr, err)
		case policy == needOneOutput:
			fileErr = cmp.Or(fileErr, err)
		default:
			return fail(err)
		}
	}
	if linkErr != nil && !anyLink || fileErr != nil && !anyOpen {
		return fail(cmp.Or(linkErr, fileErr))
	}
	for i, address := range addresses {
		if endpoints[i] != none {
			continue
		}
		endpoint, err := open(address, true)
		if err != nil {
			return fail(err)
		}
		endpoints[i] = endpoint
	}
	return endpoints, nil
}
