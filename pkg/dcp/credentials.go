package dcp

import "slices"

// RenewCredentials reads the certificates and passphrase files of the inputs again, and ends
// the connections that they no longer admit. Where a file cannot be read, the old content stays.
func (r *Receiver) RenewCredentials() {
	r.mu.Lock()
	inputs := slices.Clone(r.inputs)
	r.mu.Unlock()
	for _, in := range inputs {
		in.RenewCredentials()
	}
}

// RenewCredentials is [Receiver.RenewCredentials] for the outputs.
func (s *Sender) RenewCredentials() {
	for _, out := range s.current() {
		out.RenewCredentials()
	}
}
