package transport

func openSerialSource(*Input) (source, error) { return nil, ErrUnsupported }

func openSerialSink(*Output) (sink, error) { return nil, ErrUnsupported }
