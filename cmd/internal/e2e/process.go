package e2e

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/granary/granary/index/disk"
)

// FreeAddress returns a loopback address that stays the test's own, also while its server
// is down: it lies below the ports that the kernel hands out, and a lock keeps other tests off.
func FreeAddress(t testing.TB) string {
	t.Helper()
	for range 1000 {
		port := 20000 + rand.IntN(10000)
		dir := filepath.Join(os.TempDir(), fmt.Sprint("granary-e2e-ports-", os.Getuid()), fmt.Sprint(port))
		Must(t, os.MkdirAll(dir, 0o700))
		lock, err := disk.Lock(dir)
		if err != nil {
			continue
		}
		t.Cleanup(func() { _ = lock.Close() })
		if listener, err := net.Listen("tcp", fmt.Sprint("127.0.0.1:", port)); err == nil {
			Must(t, listener.Close())
			// A child that another test is starting has a copy of the socket until its exec.
			Eventually(t, "freeing a port", func() error {
				if dial(listener.Addr().String()) == nil {
					return errors.New("it still listens")
				}
				return nil
			})
			return listener.Addr().String()
		}
	}
	t.Fatal("no free port")
	return ""
}

// Process is a server that a test started. It is stopped at the test's end.
type Process struct {
	Command *exec.Cmd
	log     string
	exited  chan struct{}
	err     error
}

// Background starts a server, and waits until it listens on address, if one is given.
func Background(t testing.TB, command *exec.Cmd, address string) *Process {
	t.Helper()
	log, err := os.CreateTemp(t.TempDir(), "log")
	Must(t, err)
	defer log.Close()
	command.Stdout, command.Stderr = log, log
	Must(t, command.Start())
	p := &Process{Command: command, log: log.Name(), exited: make(chan struct{})}
	go func() {
		p.err = command.Wait()
		close(p.exited)
	}()
	t.Cleanup(func() {
		_ = p.Stop() // a test that cares how it ends stops it itself
		text := p.Log()
		for _, alarm := range []string{"WARNING: DATA RACE", "http: panic serving"} {
			if at := strings.Index(text, alarm); at >= 0 {
				t.Error(text[at:min(at+6000, len(text))])
			}
		}
		if t.Failed() {
			t.Logf("the log of %s ends:\n%s", filepath.Base(command.Path), text[max(0, len(text)-3000):])
		}
	})
	if address != "" {
		p.Await(t, func() error { return dial(address) })
	}
	return p
}

func dial(address string) error {
	connection, err := net.Dial("tcp", address)
	if err != nil {
		return err
	}
	return connection.Close()
}

// Await is [Eventually], and gives up at once if the process has ended.
func (p *Process) Await(t testing.TB, check func() error) {
	t.Helper()
	Eventually(t, "waiting for "+filepath.Base(p.Command.Path), func() error {
		if p.Exited() {
			t.Fatalf("%s ended: %v", p.Command, p.err)
		}
		return check()
	})
}

// Exited reports whether the process has ended.
func (p *Process) Exited() bool {
	select {
	case <-p.exited:
		return true
	default:
		return false
	}
}

// Log returns all that the process has printed.
func (p *Process) Log() string {
	data, _ := os.ReadFile(p.log)
	return string(data)
}

// Memory returns the bytes of a field of Linux's process status, such as VmHWM for the
// peak. It is 0 on other systems.
func (p *Process) Memory(field string) (bytes int) {
	status, _ := os.ReadFile(fmt.Sprintf("/proc/%d/status", p.Command.Process.Pid))
	_, rest, _ := strings.Cut(string(status), field+":")
	_, _ = fmt.Sscan(rest, &bytes)
	return bytes << 10
}

// Stop sends SIGTERM, and returns how the process ended.
func (p *Process) Stop() error {
	_ = p.Command.Process.Signal(syscall.SIGTERM) // it may have ended
	defer time.AfterFunc(Patience, p.Kill).Stop()
	<-p.exited
	return p.err
}

// Kill ends the process without warning.
func (p *Process) Kill() {
	_ = p.Command.Process.Kill() // it may have ended
	<-p.exited
}
