package fault

import "context"

type reliefKey struct{}

// Relief is the context for a log line that tells of a fault's end. Such a line is no warning, but
// a log of warnings should have it, so that whoever saw the start sees the end.
func Relief() context.Context { return context.WithValue(context.Background(), reliefKey{}, true) }

// IsRelief reports whether a line was logged with [Relief].
func IsRelief(ctx context.Context) bool { return ctx.Value(reliefKey{}) != nil }
