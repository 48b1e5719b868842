// Package file reads and writes files, pipes and captures.
package file
