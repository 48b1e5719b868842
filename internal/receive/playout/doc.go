// Package playout decides which frame goes on air, and when. It does no I/O, starts no
// goroutine and reads no clock.
//
// A frame is filed once, when it comes, and filing moves nothing. What is in doubt costs
// nothing until it is chosen, and the choice is made when the next frame is needed. By then
// the doubt has usually gone.
//
// # Tracks (fitting.go, filing.go, track.go, members.go, stamps.go, leaps.go, timing.go)
//
// A track is one run of one multiplexer, by whatever paths it comes. SEQ and frame counter
// together give a frame its position there; under a signature, the signed counter does. The
// timestamp and the time of arrival are only witnesses, since good frames can have bad stamps.
// A frame that fits no track opens one, and so does one that fits but comes from an unknown
// address or too early. If that track turns out to be the same run, it is merged.
//
// A timestamp is believed if the last believed one foretells it, if three frames agree on
// it, or while a pause or a second frame suggests that the stamps have moved forward. Any
// other frame gets the time that its place in the track gives it.
//
// # Lines (line.go, review.go, succession.go)
//
// A line is the tracks of one input or, where inputs are merged, of all. One of them is
// current. Another needs proof that it is a stream: three frames, or two at the pace of a
// slow one. Strays never get that. It takes over when the current track has played out and
// been silent. If it began in that silence, it is a restart and loses no frame. If it ran
// beside the feed, it is a rival, and has to go on for as long again. A senior track that
// comes back takes the line again within half a second, but never by a backlog alone.
//
// # The selector (selector.go, planning.go, health.go)
//
// Under a switch, one line is active. It is left where it has no good frame for the next
// place, and only for a lasting fault that another line has not. A return is planned: it
// waits for the hold time, and then for the start of a super frame.
//
// # The cursor (cursor.go, pruning.go, distance.go, filler.go, missed.go)
//
// The cursor is the last frame that went out. It only moves forward: within a track by
// position, between the tracks of a line by succession, and between lines by air time. Each
// place gets the active line's frame, or else a spare's, or else a filler. A spare that has stood
// in goes on while the active line has a hole or is silent. A place that gets no real frame
// is counted in the next delivery, as lost or as dropped for lateness: by the numbers within a
// run, and by time across a restart.
//
// # The grid and the standby programme (grid.go, standby.go)
//
// Under the grid a frame gets its slot's time as its stamp when it comes, and is still known by
// its own numbers. Its bytes change only as it leaves. The run is the slots that have gone out,
// and every distance is one of slots. Only without a standby programme can a source that lies
// over ten seconds behind the run begin a new one. With a programme, the clock moves the run on:
// each slot gets a real frame, or a filler, or the programme's.
package playout
