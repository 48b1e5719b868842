// Package address parses and checks addresses, and declares their parameters.
package address
