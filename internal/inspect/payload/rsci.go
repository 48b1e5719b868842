package payload

import (
	"cmp"
	"strconv"

	"github.com/dcp/dcp/pkg/mdi"
	"github.com/dcp/dcp/pkg/tag"
)

func decimal(key string, x float64) Field {
	return Field{Key: key, Value: strconv.FormatFloat(x, 'f', 2, 64)}
}

func describeRSCI(n *Node, it tag.Item) bool {
	r := mdi.ReadReception(it)
	value, _ := it.Uint()
	mer := cmp.Or(r.MER, r.WeightedMER, r.FACMER)
	switch name := it.Name; {
	case name == "rpro" && it.Bits == 8:
		n.add(Field{Key: "profile", Value: string(it.Value), Kind: Name})
	case name == "fmjd" && it.Bits == 64:
		stamp := mdi.StampOf(it)
		if stamp.Valid {
			n.add(Spelt("timestamp", stamp.String()))
		}
		return stamp.Valid
	case name == "rinf":
		n.add(text("receiver", r.Receiver))
	case (name == "rfre" || name == "cfre") && it.Bits == 32:
		n.add(Number("frequency_hz", int64(value)))
	case (name == "rdmo" || name == "cdmo") && it.Bits == 32:
		n.add(Field{Key: "demodulator", Value: string(it.Value), Kind: Name})
	case name == "rser" && it.Bits == 8:
		n.add(Number("service", it.Value[0]))
	case r.Status != nil:
		n.add(Flag("sync_ok", r.Status.Sync), Flag("fac_ok", r.Status.FAC), Flag("sdc_ok", r.Status.SDC), Flag("audio_ok", r.Status.Audio))
	case r.Signal != nil:
		n.add(decimal("signal_db", *r.Signal))
	case mer != nil:
		n.add(decimal("mer_db", *mer))
	case r.Doppler != nil:
		n.add(decimal("doppler_hz", *r.Doppler), code(Preview(it.Value)))
	case r.Delay != nil:
		n.add(decimal("delay_ms", *r.Delay), code(Preview(it.Value)))
	case r.AudioFrames > 0:
		n.add(Number("audio_frames", r.AudioFrames), Number("bad", r.BadAudioFrames), code(Preview(it.Value)))
	default:
		return false
	}
	return true
}
