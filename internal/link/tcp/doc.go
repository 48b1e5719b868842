// Package tcp makes TCP connections for package stream.
package tcp
