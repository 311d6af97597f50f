package limits

import (
	"bytes"
	"crypto/rand"
	"encoding/base64"
	"fmt"
	"io"
	"net"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"syscall"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/granary/granary/cmd/internal/e2e"
	"github.com/granary/granary/cmd/internal/e2e/sample"
)

// hog sends a request from another loopback address than the tests' own, and reads nothing.
func hog(t *testing.T, s *e2e.Service, from byte, request string) net.Conn {
	dialer := net.Dialer{LocalAddr: &net.TCPAddr{IP: net.IPv4(127, 0, 0, from)}, Control: func(_, _ string, raw syscall.RawConn) error {
		return raw.Control(func(socket uintptr) { _ = unix.SetsockoptInt(int(socket), unix.SOL_SOCKET, unix.SO_RCVBUF, 4096) })
	}}
	connection, err := dialer.Dial("tcp", s.Address)
	e2e.Must(t, err)
	t.Cleanup(func() { _ = connection.Close() })
	go func() { _, _ = io.WriteString(connection, request) }() // a refusal may come before its end
	return connection
}

// stocked is a service whose repository and one file are far larger than any socket's buffer.
type stocked struct {
	*e2e.Service
	file            sample.Package
	download, clone string // requests
	want            string // the first lines of a fetch
}

func noise(bytes int) string {
	data := make([]byte, bytes)
	_, _ = rand.Read(data)
	return base64.StdEncoding.EncodeToString(data)
}

func stock(t *testing.T, s *e2e.Service) stocked {
	file := sample.Npm("large", "1.0.0", sample.Files{"data": noise(8 << 20)})
	s.Granary(t, "publish", file.Save(t))
	for i := range 4 {
		manifest := fmt.Sprintf(`{"name":"wordy","version":"1.0.%d","config":{"words":%q}}`, i, noise(600<<10))
		s.Granary(t, "publish", sample.Npm("wordy", fmt.Sprint("1.0.", i), sample.Files{"package.json": manifest}).Save(t))
	}
	want := "0032want " + s.Run(t, "git", "ls-remote", s.URL+"/main.git", "HEAD")[:40] + "\n0000"
	return stocked{s, file, "GET /main/npm/large/-/large-1.0.0.tgz HTTP/1.1\r\nHost: a\r\n\r\n", fetch("", want+"0009done\n"), want}
}

func fetch(headers, body string) string {
	return fmt.Sprintf("POST /main.git/git-upload-pack HTTP/1.1\r\nHost: a\r\n%sContent-Length: %d\r\n\r\n%s", headers, len(body), body)
}

func (s stocked) count(t *testing.T, pattern string) int {
	found, err := filepath.Glob(fmt.Sprintf("/proc/%d/%s", s.Process.Command.Process.Pid, pattern))
	e2e.Must(t, err)
	return len(found)
}

func (s stocked) gitProcesses(t *testing.T) (children int) {
	lists, err := filepath.Glob(fmt.Sprintf("/proc/%d/task/*/children", s.Process.Command.Process.Pid))
	e2e.Must(t, err)
	for _, list := range lists {
		ids, _ := os.ReadFile(list) // a thread may have ended
		children += len(bytes.Fields(ids))
	}
	return children
}

func await(t *testing.T, what string, count func() int, least, most int) {
	t.Helper()
	e2e.Eventually(t, what, func() error {
		if now := count(); now < least || now > most {
			return fmt.Errorf("there are %d", now)
		}
		return nil
	})
}

func (s stocked) wantOthersServed(t *testing.T) {
	t.Helper()
	s.Granary(t, "publish", e2e.Project(t, "acme/after", "1.0.0", ""))
	if reply := e2e.HTTP(t, "GET", s.URL+"/main/npm/large/-/large-1.0.0.tgz", "", ""); reply.Body != string(s.file.Data) {
		t.Errorf("a download gives %d, with %d bytes", reply.Status, len(reply.Body))
	}
	s.Run(t, "git", "clone", "--bare", s.URL+"/main.git", "clone")
	if reply := e2e.HTTP(t, "GET", s.URL+"/healthz", "", ""); reply.Status != 200 {
		t.Errorf("/healthz gives %s", reply)
	}
}

func TestStalledReadersAndBombsStarveNobody(t *testing.T) {
	s := stock(t, capped(t, 1<<30, "[limits]\nstall = '10m'"))
	haves := gzipped(s.want + strings.Repeat("0032have "+strings.Repeat("1", 40)+"\n", 330_000)) // just within the limit
	bombs := []string{fetch("Content-Encoding: gzip\r\n", haves), fetch("Content-Encoding: gzip\r\n", bomb(s.want)[:200<<10])}
	for range 100 {
		hog(t, s.Service, 2, s.clone)
	}
	await(t, "stalled clones", func() int { return s.gitProcesses(t) }, 12, 100)
	for range 1000 {
		hog(t, s.Service, 2, s.download)
	}
	for i := range 200 {
		hog(t, s.Service, 2, bombs[i%2])
	}
	await(t, "descriptors", func() int { return s.count(t, "fd/*") }, 2100, 3000)
	s.wantOthersServed(t)
	if held, processes := s.count(t, "fd/*"), s.gitProcesses(t); held < 2000 || processes > max(16, 4*runtime.NumCPU())+4 {
		t.Errorf("the load ended with %d descriptors and %d processes", held, processes)
	}
	t.Logf("the service's peak was %d MB", s.Memory("VmHWM")>>20)
}

func TestSlowClonesFromManyAddressesGiveWay(t *testing.T) {
	s := stock(t, capped(t, 1<<30, "[limits]\nstall = '10m'"))
	for i := range 32 {
		hog(t, s.Service, byte(1+i), s.clone) // the first shares the address of the clone that must pass
	}
	await(t, "stalled clones", func() int { return s.gitProcesses(t) }, 16, 32)
	s.wantOthersServed(t)
}

func TestReadersThatStopAreDropped(t *testing.T) {
	s := stock(t, capped(t, 1<<30, "[limits]\nstall = '2s'"))
	before := s.count(t, "fd/*")
	var stopped []net.Conn
	for range 50 {
		for _, request := range []string{s.download, "GET /main/npm/wordy HTTP/1.1\r\nHost: a\r\n\r\n", s.clone} {
			stopped = append(stopped, hog(t, s.Service, 2, request))
		}
	}
	for _, connection := range stopped { // so that each has been taken up
		_, err := connection.Read(make([]byte, 1))
		e2e.Must(t, err)
	}
	await(t, "descriptors", func() int { return s.count(t, "fd/*") + s.gitProcesses(t) }, 0, before+20)
}

func TestTheAddressWithTheMostConnectionsLosesThem(t *testing.T) {
	s := stock(t, capped(t, 1<<30, "[limits]\nstall = '10m'\nconnections = 50"))
	patient := open(t, s.Service, "")
	for range 200 {
		hog(t, s.Service, 2, s.download)
	}
	s.wantOthersServed(t)
	await(t, "descriptors", func() int { return s.count(t, "fd/*") }, 80, 160)
	_, err := io.WriteString(patient, "GET /nothing/ HTTP/1.1\r\nHost: a\r\n\r\n")
	e2e.Must(t, err)
	wantRefusal(t, patient, "no public index")
}
