// Package stream is the endpoint for any net.Conn or net.Listener: it redials,
// accepts and queues for each client.
package stream
