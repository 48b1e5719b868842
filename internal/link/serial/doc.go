// Package serial reads and writes serial ports.
package serial
