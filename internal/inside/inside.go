// Package inside gives a public type a part that only this module can reach.
//
// Go has no visibility between a package and the world. A type that embeds a [Part] under an
// unexported name gains no field or method that another module could use, or that its
// documentation would show. The part's own type can be unexported too.
package inside

// A Part is for embedding, through an unexported alias.
type Part[T any] struct{ value T }

func (p Part[T]) part() T { return p.value }

func (p *Part[T]) partToEdit() *T { return &p.value }

// A Holder embeds a [Part].
type Holder[T any] interface{ part() T }

// Of returns the part that a value embeds.
func Of[T any](holder Holder[T]) T { return holder.part() }

// Edit returns the part, for changing it.
func Edit[T any](holder interface{ partToEdit() *T }) *T { return holder.partToEdit() }
