// Package generator is the input that makes test signals.
package generator
