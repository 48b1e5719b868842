package console

import (
	"context"
	"log/slog"

	"github.com/dcp/dcp/internal/fault"
)

// A levelFilter passes the lines from a level up, and those that tell of a fault's end.
type levelFilter struct {
	slog.Handler
	least slog.Level
}

func (f levelFilter) Enabled(ctx context.Context, level slog.Level) bool {
	return (level >= f.least || fault.IsRelief(ctx)) && f.Handler.Enabled(ctx, level)
}

func (f levelFilter) WithAttrs(attrs []slog.Attr) slog.Handler {
	return levelFilter{f.Handler.WithAttrs(attrs), f.least}
}

func (f levelFilter) WithGroup(name string) slog.Handler {
	return levelFilter{f.Handler.WithGroup(name), f.least}
}
