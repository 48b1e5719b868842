package service

import (
	"context"
	"errors"
	"io"
	"net"
	"os"
	"time"
)

// notifyPatience is how long a systemd that does not read can hold up a step.
const notifyPatience = time.Second

// notify tells systemd, if that is what started the process.
func (p *process) notify(state string) {
	socket := os.Getenv("NOTIFY_SOCKET")
	if socket == "" {
		return
	}
	if err := sendNotice(socket, state); err != nil {
		p.log.Warn("systemd could not be told " + state + ": " + err.Error())
	}
}

// sendNotice is sd_notify(3) with a deadline, which daemon.SdNotify lacks.
func sendNotice(socket, state string) error {
	conn, err := new(net.Dialer).DialContext(context.Background(), "unixgram", socket)
	if err != nil {
		return err
	}
	err = conn.SetWriteDeadline(time.Now().Add(notifyPatience))
	if err == nil {
		_, err = io.WriteString(conn, state)
	}
	return errors.Join(err, conn.Close())
}
