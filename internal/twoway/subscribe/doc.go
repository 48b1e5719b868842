// Package subscribe lets a receiver pull a stream over UDP. A [Client] asks for
// a lease and renews it, and a [Server] grants it to an address that has echoed
// a cookie.
//
// The package does no I/O, starts no goroutine and reads no clock. None of its
// types is safe for concurrent use.
//
// # The messages
//
// Package control has the envelope. The command is feed, and its data a nested TAG packet.
//
//	Message                                Flags  Items
//	Subscribe, *tuq, at least 81 bytes     20     *rqu: the latest cookie (16 bytes), at first zeros
//	Its response, *tus                     20     *sta without text; *rsp: the next cookie, and the lease in seconds (2 bytes)
//	Unsubscribe, *tnq, never answered      00     *rqu: the latest cookie
//
//	*sta class  Code  Meaning                              The client
//	0, OK       0     Subscribed, or renewed               renews after a fifth of the lease
//	1, warning  1     The cookie is missing, wrong or old  subscribes with the new one at once
//	2, error    2     There is no room                     tries again after a fifth of the lease
//
// An unanswered request is repeated every 200 ms. The stream comes from the server's port to the
// client's, without *tdq items, which would change the packets.
//
// Until an address has echoed a cookie, the server keeps no state for it and sends it no more
// bytes than it got. A cookie is good for one address and port, for 30 to 60 s.
package subscribe
