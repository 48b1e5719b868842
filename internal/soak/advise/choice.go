package advise

import (
	"cmp"
	"context"
	"slices"
	"strings"

	"github.com/dcp/dcp/pkg/pft"
)

// worthwhile is the share to which a costlier setting must bring the loss down.
const worthwhile = 0.75

// options assesses the settings that fit the limits. It departs from the standard's
// chunks only where they fall short, and lists only the shorter ones that help.
func (a *adviser) options(ctx context.Context) ([]Option, error) {
	options, err := a.try(ctx, a.cuts(a.Soak.Chunk))
	if err != nil || len(options) == 0 || a.Soak.Chunk != 0 || a.ForODR || choose(options).Meets {
		return options, err
	}
	for _, chunk := range []int{96, 48, 32, pft.MinChunk} {
		best := choose(options)
		if best.Bound {
			break
		}
		weak := func(c pft.Config) bool { return c.FEC < 6 }
		shorter, err := a.try(ctx, slices.DeleteFunc(a.cuts(chunk), weak))
		if err != nil {
			return nil, err
		}
		useless := func(o Option) bool {
			if best.Meets {
				return !o.Meets || o.BitsPerSecond >= best.BitsPerSecond
			}
			return !o.Meets && o.lossSeen() > worthwhile*best.lossSeen()
		}
		options = append(options, slices.DeleteFunc(shorter, useless)...)
	}
	return options, nil
}

func (a *adviser) try(ctx context.Context, cuts []pft.Config) (options []Option, _ error) {
	meeting := 0
	for _, config := range cuts {
		option, fits, err := a.bestDelay(ctx, config)
		if err != nil {
			return nil, err
		}
		if fits {
			options = append(options, option)
		}
		if option.Meets {
			meeting++
		}
		// A simulation that saw no loss cannot tell stronger settings from this one.
		if option.Bound || meeting == maxMeeting {
			break
		}
	}
	return options, nil
}

// lossSeen is 0 for a simulation that lost nothing, whose bound is above the loss
// of one that lost a packet or two.
func (o Option) lossSeen() float64 {
	if o.Bound {
		return 0
	}
	return o.Loss
}

// choose returns the cheapest option that meets the target, or else the cheapest
// that loses hardly more than any other.
func choose(options []Option) Option {
	anyMeets := slices.ContainsFunc(options, func(o Option) bool { return o.Meets })
	least := slices.MinFunc(options, func(a, b Option) int { return cmp.Compare(a.lossSeen(), b.lossSeen()) }).lossSeen()
	best := slices.DeleteFunc(slices.Clone(options), func(o Option) bool {
		return !o.Meets && (anyMeets || worthwhile*o.lossSeen() > least)
	})
	return slices.MinFunc(best, func(a, b Option) int { return cmp.Compare(a.BitsPerSecond, b.BitsPerSecond) })
}

func (a *adviser) notesOn(best Option) (notes []string) {
	if best.Chunk < pft.MaxChunk {
		notes = append(notes, "A chunk under 207 departs from clause 7.2.2, and other decoders may repair it badly. --chunk 207 keeps to the standard.")
	}
	if a.ForODR {
		notes = append(notes, "ODR's decoder is taken to survive one loss fewer than fec says; the soak tries our own. It also falls behind at each\n"+
			"damaged packet, so dcp-recv belongs next to the modulator, with TCP or a clean last hop.")
	}
	if best.Meets || best.Bound {
		return notes
	}
	remedies := []string{"a second path, merged by a second -i (try it with --path2)"}
	if !a.Soak.Resend && !a.ForODR {
		remedies = append(remedies, "--resend, if there is a way back")
	}
	if a.Soak.Resend || a.link.Bursts.ToBad > 0 || len(a.link.Outages) > 0 {
		remedies = append(remedies, "a longer --max-delay")
	}
	if a.MaxBandwidth > 0 {
		remedies = append(remedies, "more bandwidth")
	}
	return append(notes, "What would help: "+strings.Join(remedies, "; ")+".")
}
