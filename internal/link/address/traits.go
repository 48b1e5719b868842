package address

// A Syntax is the form of what follows the scheme.
type Syntax int

// The forms of an address.
const (
	PathAndNumbers Syntax = iota // path[:[saddr:]daddr]
	PathOnly
	HostAndPorts // //host[:src]:dst
	GeneratorName
)

// Traits are what addresses need to know of a kind of endpoint.
type Traits struct {
	Name   Kind
	Syntax Syntax
	// DCPScheme gives it the schemes dcp.NAME and dcp.NAME.pft, and ShortScheme NAME.
	DCPScheme, ShortScheme bool
	// Link is a network or a serial line, and Stored a file or a pipe.
	Link, Stored bool
	// Datagrams means that each unit travels alone, and that the input listens by
	// default. ByteStream means that units follow each other, so framing= applies.
	Datagrams, ByteStream bool
}

type scheme struct {
	Traits
	PFT bool
}

func schemesOf(kinds []Traits) map[string]scheme {
	schemes := map[string]scheme{}
	for _, kind := range kinds {
		name := string(kind.Name)
		if kind.ShortScheme {
			schemes[name] = scheme{Traits: kind}
		}
		if kind.DCPScheme {
			schemes["dcp."+name] = scheme{Traits: kind}
			schemes["dcp."+name+".pft"] = scheme{Traits: kind, PFT: true}
		}
	}
	return schemes
}

func (s scheme) String() string {
	switch {
	case !s.DCPScheme:
		return string(s.Name)
	case s.PFT:
		return "dcp." + string(s.Name) + ".pft"
	default:
		return "dcp." + string(s.Name)
	}
}

// IsLink reports whether the endpoint is a network or a serial line.
func (a Address) IsLink() bool { return a.Link }

func (a Address) isNetwork() bool { return a.Syntax == HostAndPorts }

// isConnection reports whether a client dials a server, as in TCP.
func (a Address) isConnection() bool { return a.isNetwork() && !a.Datagrams }

// A Role says which end of a link an address stands for.
type Role = bool

// The roles.
const (
	AsInput  Role = true
	AsOutput Role = false
)
