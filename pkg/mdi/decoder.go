package mdi

import (
	"cmp"
	"maps"
	"slices"

	"github.com/dcp/dcp/internal/inspect/dab"
	"github.com/dcp/dcp/pkg/tag"
)

// MaxServices is the most services of a DAB ensemble that a [Decoder] keeps.
const MaxServices = 64

// Content is what a feed holds. Labels and text messages come from the wire, so
// they may be any bytes: escape them for a terminal or a page.
type Content struct {
	// System is "DRM" or "DAB", and empty before the first frame.
	System string
	// Mode is the robustness mode or the transmission mode, such as "B" or "I".
	Mode string
	// Channel is DRM's bandwidth and modulation, such as "10 kHz, 64-QAM".
	Channel string
	// Ensemble is nil for DRM, and until the FIC has named it.
	Ensemble *Ensemble
	// Services are in the order of their short IDs, or for DAB of their IDs.
	Services []Service
	// BitRate is that of all streams or sub-channels, in bit/s.
	BitRate int
}

// An Ensemble is a DAB multiplex.
type Ensemble struct {
	ID    uint32
	Label string
}

// A Service is one programme or data service. What is not yet known is zero.
type Service struct {
	ID    uint32
	Label string
	Audio bool
	// Format is words such as "AAC, mono, 24 kHz", "slideshow, packet mode" or "DAB+".
	Format string
	// BitRate is that of the stream or sub-channel that carries it, in bit/s.
	BitRate int
	// Language, Genre and Text, the last whole text message, are read for DRM only.
	Language, Genre, Text string
}

// A Decoder gathers what is spread over the packets of one MDI, RSCI or EDI feed.
// It passes over whatever is damaged. The zero value is ready to use.
type Decoder struct {
	drm *drmState
	dab *dabState
}

// Decode takes the items of the feed's next packet, and keeps none of their bytes.
func (d *Decoder) Decode(items []tag.Item) {
	protocol, _ := itemNamed(items, tag.NameProtocol).Protocol()
	switch protocol.Name {
	case ProtocolMDI, ProtocolRSCI:
		if d.drm == nil {
			*d = Decoder{drm: &drmState{}}
		}
		d.drm.decode(items)
	case ProtocolEDI:
		if d.dab == nil {
			*d = Decoder{dab: &dabState{services: map[uint32]*dabService{}}}
		}
		d.dab.decode(items)
	}
}

// Content returns the latest of everything. It is the caller's.
func (d *Decoder) Content() Content {
	switch {
	case d.drm != nil:
		return d.drm.content()
	case d.dab != nil:
		return d.dab.content()
	default:
		return Content{}
	}
}

func itemNamed(items []tag.Item, name string) tag.Item {
	it, _ := tag.Packet{Items: items}.Find(name)
	return it
}

type drmState struct {
	mode       Robustness
	hasMode    bool
	channel    Channel
	hasChannel bool
	multiplex  Multiplex
	services   [MaxStreams]drmService
}

type drmService struct {
	fac         FACService
	inFAC       bool
	label       string
	audio       *AudioInfo
	application *ApplicationInfo
	text        textAssembler
}

func (d *drmState) decode(items []tag.Item) {
	mode := itemNamed(items, "robm")
	if mode.Bits == 8 && Robustness(mode.Value[0]) <= RobustnessE {
		d.mode, d.hasMode = Robustness(mode.Value[0]), true
	}
	fac, err := ParseFAC(itemNamed(items, "fac_"))
	if err == nil {
		d.takeFAC(fac)
	}
	multiplex, err := ParseMultiplex(itemNamed(items, "sdci").Value, d.channel)
	if err == nil {
		d.multiplex = multiplex
	}
	if block := itemNamed(items, "sdc_").Value; len(block) > 0 {
		sdc, _ := ParseSDC(block) // the entities that it returns are sound
		for _, e := range sdc.Entities {
			d.takeEntity(e)
		}
	}
	for i := range d.services {
		s := &d.services[i]
		if s.audio == nil || !s.audio.Text {
			continue
		}
		frame := itemNamed(items, streamNames[s.audio.Stream]).Value
		if len(frame) >= TextPieceSize {
			s.text.add(frame[len(frame)-TextPieceSize:])
		}
	}
}

func (d *drmState) takeFAC(fac FAC) {
	replaced := slices.ContainsFunc(fac.Services, func(s FACService) bool {
		known := &d.services[s.ShortID]
		return known.inFAC && known.fac.ID != s.ID
	})
	if replaced || d.hasChannel && d.channel.ServicesCode != fac.Channel.ServicesCode {
		d.services = [MaxStreams]drmService{} // it is another multiplex
	}
	d.channel, d.hasChannel = fac.Channel, true
	if fac.Channel.ModeE && !d.hasMode {
		d.mode, d.hasMode = RobustnessE, true
	}
	for _, s := range fac.Services {
		d.services[s.ShortID].fac, d.services[s.ShortID].inFAC = s, true
	}
}

func (d *drmState) takeEntity(e Entity) {
	if shortID, label, ok := e.Label(); ok {
		d.services[shortID].label = label
	}
	if audio, ok := e.Audio(); ok && !e.Version {
		d.services[audio.ShortID].audio = &audio
	}
	if application, ok := e.Application(); ok && !e.Version {
		d.services[application.ShortID].application = &application
	}
}

func (d *drmState) bitRate(stream int) int {
	return 8000 * lookUp(d.multiplex.Streams, stream).Size() / int(d.mode.Period().Milliseconds())
}

func (d *drmState) content() Content {
	c := Content{System: "DRM"}
	if d.hasMode {
		c.Mode = d.mode.String()
	}
	if d.hasChannel {
		c.Channel = d.channel.Bandwidth() + ", " + d.channel.Modulation()
	}
	for stream := range d.multiplex.Streams {
		c.BitRate += d.bitRate(stream)
	}
	for i := range d.services {
		s := &d.services[i]
		if !s.inFAC && s.label == "" {
			continue
		}
		service := Service{Label: s.label, Audio: s.audio != nil, Text: s.text.message}
		if s.inFAC {
			service.ID, service.Audio, service.Language, service.Genre = s.fac.ID, s.fac.Audio, s.fac.Language(), s.fac.Genre()
		}
		if service.Audio && s.audio != nil {
			service.Format, service.BitRate = s.audio.String(), d.bitRate(s.audio.Stream)
		} else if !service.Audio && s.application != nil {
			service.Format, service.BitRate = s.application.String(), d.bitRate(s.application.Stream)
		}
		c.Services = append(c.Services, service)
	}
	return c
}

// serviceLifetime is how many frames (12 s) a DAB service is kept without a mention.
const serviceLifetime = 500

type dabState struct {
	frames        int64
	mode          string
	hasEnsemble   bool
	ensembleID    uint32
	ensembleLabel dab.Label
	services      map[uint32]*dabService
	// sizes has the bytes of each sub-channel in the last frame.
	sizes [dab.MaxSubchannels]int
}

type dabService struct {
	dab.Service
	label     dab.Label
	mentioned int64
}

func (d *dabState) decode(items []tag.Item) {
	deti, ok := dab.ParseDETI(itemNamed(items, "deti"))
	if !ok {
		return
	}
	d.frames++
	d.mode, d.sizes = deti.ModeName(), [dab.MaxSubchannels]int{}
	for _, it := range items {
		_, named := dab.ESTNumber(it.Name)
		if est, ok := dab.ParseEST(it); named && ok {
			d.sizes[est.ID] = est.Size
		}
	}
	for fig := range deti.FIC.FIGs() {
		d.takeFIG(fig)
	}
	maps.DeleteFunc(d.services, func(_ uint32, s *dabService) bool { return d.frames-s.mentioned > serviceLifetime })
}

func (d *dabState) takeFIG(fig dab.FIG) {
	if id, ok := fig.Ensemble(); ok {
		d.setEnsemble(id)
	}
	for service := range fig.Services() {
		d.mention(service.ID).Service = service
	}
	label, ok := fig.Label()
	if ok && label.Ensemble {
		d.setEnsemble(label.ID)
		d.ensembleLabel = label
	} else if ok {
		d.mention(label.ID).label = label
	}
}

func (d *dabState) setEnsemble(id uint32) {
	if d.hasEnsemble && id != d.ensembleID {
		clear(d.services)
		d.ensembleLabel = dab.Label{}
	}
	d.hasEnsemble, d.ensembleID = true, id
}

// mention returns the service with that ID. One past the limit is not kept.
func (d *dabState) mention(id uint32) *dabService {
	s := d.services[id]
	if s == nil {
		s = &dabService{Service: dab.Service{ID: id, Subchannel: -1}}
		if len(d.services) < MaxServices {
			d.services[id] = s
		}
	}
	s.mentioned = d.frames
	return s
}

func (d *dabState) content() Content {
	c := Content{System: "DAB", Mode: d.mode}
	if d.hasEnsemble {
		c.Ensemble = &Ensemble{ID: d.ensembleID, Label: d.ensembleLabel.Text()}
	}
	for _, size := range d.sizes {
		c.BitRate += dab.BitRate(size)
	}
	for _, s := range d.services {
		bitRate := dab.BitRate(lookUp(d.sizes[:], s.Subchannel))
		c.Services = append(c.Services, Service{ID: s.ID, Label: s.label.Text(), Audio: s.Audio, Format: s.Format, BitRate: bitRate})
	}
	slices.SortFunc(c.Services, func(a, b Service) int { return cmp.Compare(a.ID, b.ID) })
	return c
}
