// Package unwrap finds the units in a byte stream, a file or a batch of datagrams.
package unwrap
