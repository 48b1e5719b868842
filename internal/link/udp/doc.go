// Package udp reads and writes datagrams, with multicast, resends and subscriptions.
//
// On Linux, datagrams are read and written in batches. Segmentation offload is used only by a
// live output with more than 1 MiB queued, since a capture or a firewall on the sending host then
// sees a packet's fragments as one datagram. No name is looked up on the path of the packets.
package udp
