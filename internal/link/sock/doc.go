// Package sock has interfaces, host names and socket options.
package sock
