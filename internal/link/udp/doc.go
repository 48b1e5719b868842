// Package udp reads and writes datagrams, with multicast, resends and subscriptions.
package udp
