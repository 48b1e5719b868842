// Package endpoint is what all endpoints share: their interfaces, their environment,
// health and queues.
package endpoint
