// Package limits sends a service with little memory what is past each limit of docs/policy.md.
package limits

import (
	"archive/tar"
	"archive/zip"
	"bufio"
	"bytes"
	"compress/gzip"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/granary/granary/cmd/internal/e2e"
	"github.com/granary/granary/cmd/internal/e2e/sample"
	"github.com/granary/granary/publisher/api"
)

const releases = "/api/v1/indexes/main/releases?filename="

// capped starts a service that dies if it maps more than memoryCap, garbage included.
func capped(t *testing.T, memoryCap uint64, policy string) *e2e.Service {
	t.Parallel()
	s := e2e.Init(t, e2e.Options{Policy: policy, Alone: true})
	s.Shell = s.With("GOMAXPROCS=2") // threads count too
	s.Serve(t)
	e2e.Must(t, unix.Prlimit(s.Process.Command.Process.Pid, unix.RLIMIT_DATA, &unix.Rlimit{Cur: memoryCap, Max: memoryCap}, nil))
	return s
}

func gzipped(text string) string {
	var out bytes.Buffer
	packer, _ := gzip.NewWriterLevel(&out, gzip.BestSpeed)
	_, _ = io.WriteString(packer, text) // to memory
	_ = packer.Close()
	return out.String()
}

// bomb is some text and then 1 GiB of spaces, packed into a few megabytes.
func bomb(start string) string {
	return gzipped(start) + strings.Repeat(gzipped(strings.Repeat(" ", 1<<20)), 1<<10)
}

func tarHeader(t *testing.T, name string, size int64) string {
	var out bytes.Buffer
	e2e.Must(t, tar.NewWriter(&out).WriteHeader(&tar.Header{Name: name, Size: size}))
	return out.String()
}

func sized(part string) string {
	return string(binary.LittleEndian.AppendUint32(nil, uint32(len(part)))) + part
}

// numbered repeats a pattern, with another number each time.
func numbered(count int, pattern string) string {
	var out strings.Builder
	for i := range count {
		fmt.Fprintf(&out, pattern, i)
	}
	return out.String()
}

func crowdedZip(t *testing.T, top string, entries int) string {
	var out bytes.Buffer
	archive := zip.NewWriter(&out)
	for i := range entries {
		_, err := archive.CreateRaw(&zip.FileHeader{Name: fmt.Sprint(top, i)})
		e2e.Must(t, err)
	}
	e2e.Must(t, archive.Close())
	return out.String()
}

// open sends the start of a request, and leaves the connection open.
func open(t *testing.T, s *e2e.Service, start string) net.Conn {
	connection, err := net.Dial("tcp", s.Address)
	e2e.Must(t, err)
	t.Cleanup(func() { _ = connection.Close() })
	e2e.Must(t, connection.SetDeadline(time.Now().Add(e2e.Patience)))
	go func() { _, _ = io.WriteString(connection, start) }() // a refusal may come before its end
	return connection
}

func headers(s *e2e.Service, route string, length int64) string {
	return fmt.Sprintf("%s HTTP/1.1\r\nHost: %s\r\nAuthorization: Bearer %s\r\n"+
		"Content-Type: application/json\r\nContent-Length: %d\r\n\r\n", route, s.Address, s.Token, length)
}

func wantRefusal(t *testing.T, connection net.Conn, text string) {
	t.Helper()
	response, err := http.ReadResponse(bufio.NewReader(connection), nil)
	e2e.Must(t, err)
	defer response.Body.Close()
	if body, _ := io.ReadAll(response.Body); response.StatusCode/100 != 4 || !strings.Contains(string(body), text) {
		t.Errorf("want a refusal with %q, got %s %.300s", text, response.Status, body)
	}
}

func wantUnharmed(t *testing.T, s *e2e.Service) {
	t.Helper()
	if said := s.Granary(t, "publish", "--json", e2e.Project(t, "acme/after", "1.0.0", "")); !strings.Contains(said, `"changed": true`) {
		t.Errorf("a sound publish gives %s", said)
	}
	if left, err := os.ReadDir(s.Data + "/tmp"); len(left) > 0 || err != nil {
		t.Errorf("uploads are left: %v, %v", left, err)
	}
}

func TestWhatIsTooLargeDeepOrManyIsRefused(t *testing.T) {
	s := capped(t, 400<<20, "")
	s.Granary(t, "publish", sample.Npm("a", "1.0.0", nil).Save(t))
	nested, dense := strings.Repeat("[", 400_000), "[{}"+strings.Repeat(",{}", 5_000_000)+"]"
	crowded := crowdedZip(t, "", 1_100_000)
	npm := func(manifest string) string {
		return string(sample.Npm("a", "2.0.0", sample.Files{"package.json": `{"name":"a","version":"2.0.0",` + manifest}).Data)
	}
	var tags []string
	for i := range 1001 {
		tags = append(tags, fmt.Sprintf(`"tag%d"`, i))
	}
	crowdedTar := strings.Repeat(gzipped(strings.Repeat(tarHeader(t, "package/a", 0), 1000)), 1000)
	denseClaims := sized(`{"deps":`+dense+"}") + sized(string(sample.Crate("a", "1.0.0").Data))
	denseCrate := sample.CrateOf("a", "1.0.0", numbered(20_000, "k%d"+strings.Repeat(".a", 30)+"=1\n"), "")
	denseGeneric := sample.Generic("acme/a", "1.0.0", "a = "+dense[:600_001]+"]")
	wordyModule := sample.ModuleOf("example.com/a", "v1.0.0", sample.Files{"go.mod": strings.Repeat("a\n", 8_000_000)})
	wordyWheel := sample.Wheel("a", "1.0", nil, numbered(1_500_000, "%d:a\n"))
	needyWheel := sample.Wheel("a", "1.0", nil, numbered(20_001, "Requires-Dist: a%d\n"))
	needyNpm := npm(`"dependencies":{` + numbered(20_000, `"a%d":"1",`) + `"b":"1"}}`)
	longVersion := sample.Npm("a", "1.0.0-"+strings.Repeat("a", 128), nil)
	const release = `{"package":"a","version":"1.0.0",`
	for name, c := range map[string]struct {
		route, body, want string
		declared          int64 // a length that the body never reaches
	}{
		"a file":                   {"POST " + releases + "a.tgz", "", "2147483648", 3 << 30},
		"a crate":                  {"PUT /main/cargo/api/v1/crates/new", "\x02\x00\x00\x00{}\xff\xff\xff\xff", "2147483648", 1 << 30},
		"a crate's claims":         {"PUT /main/cargo/api/v1/crates/new", "\xff\xff\xff\x7f", "16777216", 1 << 30},
		"a nested document":        {"PUT /main/npm/a", `{"a":` + nested, "npm package document", 0},
		"unpacked size":            {"POST " + releases + "a.tgz", bomb(tarHeader(t, "package/data", 9<<30)), "8589934592", 0},
		"a package.json":           {"POST " + releases + "a.tgz", bomb(tarHeader(t, "package/package.json", 1<<30)), "16777216", 0},
		"a Cargo.toml":             {"POST " + releases + "a.crate", bomb(tarHeader(t, "a-1.0.0/Cargo.toml", 1<<30)), "16777216", 0},
		"a PKG-INFO":               {"POST " + releases + "a-1.0.tar.gz", bomb(tarHeader(t, "a-1.0/PKG-INFO", 1<<30)), "16777216", 0},
		"a granary.toml":           {"POST " + releases + "a.granary.tar.gz", bomb(tarHeader(t, "granary.toml", 1<<30)), "16777216", 0},
		"a Gren bundle":            {"POST " + releases + "a.pkg.gz", bomb(`{"outline":`), "limit", 0},
		"a nested manifest":        {"POST " + releases + "a.tgz", npm(`"a":` + nested), "package.json", 0},
		"nested TOML":              {"POST " + releases + "a.crate", string(sample.CrateOf("a", "1.0.0", "a = "+nested, "").Data), "nest", 0},
		"entries of a tar":         {"POST " + releases + "a.tgz", crowdedTar, "200000", 0},
		"entries of a wheel":       {"POST " + releases + "a-1.0-py3-none-any.whl", crowded, "200000", 0},
		"entries of a module":      {"POST " + releases + "v1.0.0.zip", crowdedZip(t, "example.com/a@v1.0.0/", 200_001), "200000", 0},
		"entries of a bulk zip":    {"POST /api/v1/indexes/main/bulk", crowded, "200000", 0},
		"values of a request":      {"POST /api/v1/indexes/main/transactions", `{"releases":` + dense + "}", "500000", 0},
		"values of a bulk archive": {"POST /api/v1/indexes/main/bulk", tarHeader(t, api.ManifestsFile, int64(len(dense))) + dense, "500000", 0},
		"values of a manifest":     {"POST " + releases + "a.tgz", npm(`"contributors":` + dense + "}"), "500000", 0},
		"values of a bundle":       {"POST " + releases + "a.pkg.gz", gzipped(`{"outline":` + dense + "}"), "500000", 0},
		"values of claims":         {"PUT /main/cargo/api/v1/crates/new", denseClaims, "500000", 0},
		"values of a Cargo.toml":   {"POST " + releases + "a.crate", string(denseCrate.Data), "100000", 0},
		"values of a granary.toml": {"POST " + releases + "a.granary.tar.gz", string(denseGeneric.Data), "100000", 0},
		"words of a go.mod":        {"POST " + releases + "v1.0.0.zip", string(wordyModule.Data), "100000", 0},
		"fields of a wheel":        {"POST " + releases + "a-1.0-py3-none-any.whl", string(wordyWheel.Data), "100000", 0},
		"a wheel's dependencies":   {"POST " + releases + "a-1.0-py3-none-any.whl", string(needyWheel.Data), "20000", 0},
		"npm's dependencies":       {"POST " + releases + "a.tgz", needyNpm, "20000", 0},
		"a list in a string":       {"POST " + releases + "a.tgz", npm(`"dependencies":"` + numbered(2_000_000, "%d ") + `"}`), "65536", 0},
		"npm's owners":             {"PUT /main/npm/a/-rev/1", `{"maintainers":` + dense + "}", "100000", 0},
		"faults in a request":      {"POST /api/v1/indexes/main/transactions", `{"releases":` + dense[:200_001] + "]}", "releases[0]", 0},
		"folders":                  {"POST " + releases + "a.tgz", gzipped(tarHeader(t, strings.Repeat("a/", 66)+"a", 0)), "64", 0},
		"a version":                {"POST " + releases + "a.tgz", string(longVersion.Data), "128", 0},
		"a JSON request":           {"POST /api/v1/indexes/main/yank", release + `"reason":"` + strings.Repeat("a", 2<<20), "limit", 1 << 30},
		"a nested request":         {"POST /api/v1/indexes/main/yank", release + `"reason":` + nested, "invalid", 0},
		"a reason":                 {"POST /api/v1/indexes/main/yank", release + `"reason":"` + strings.Repeat("a", 4097) + `"}`, "4096", 0},
		"tags":                     {"POST /api/v1/indexes/main/tag", release + `"tags":[` + strings.Join(tags, ",") + `]}`, "1000", 0},
		"an index's name":          {"POST /api/v1/indexes", `{"name":"` + strings.Repeat("a", 65) + `"}`, "64", 0},
		"headers":                  {"GET /?" + strings.Repeat("a", 80<<10), "", "Too Large", 0},
	} {
		t.Run(name, func(t *testing.T) {
			wantRefusal(t, open(t, s, headers(s, c.route, max(c.declared, int64(len(c.body))))+c.body), c.want)
		})
	}
	wantUnharmed(t, s)
}

func TestLongListsWithinTheLimitsArePublished(t *testing.T) {
	s := capped(t, 400<<20, "")
	for _, p := range []sample.Package{
		sample.Wheel("words", "1.0", nil, "Keywords: "+strings.Repeat("a ", 4_000_000)),
		sample.Wheel("needs", "1.0", nil, numbered(20_000, "Requires-Dist: a%d\n")),
		sample.Npm("a", "1.0.0", sample.Files{
			"package.json": `{"name":"a","version":"1.0.0","licenses":[` + numbered(200_000, `"%d",`) + `"MIT"]}`,
		}),
		sample.CrateOf("icons", "1.0.0", "[features]\n"+numbered(25_000, "icon-%d = []\n"), ""),
	} {
		s.Granary(t, "publish", p.Save(t))
	}
	wantUnharmed(t, s)
}

func TestLargeRequestsTakeTurns(t *testing.T) {
	t.Parallel()
	s := e2e.Start(t, e2e.Options{Alone: true})
	first, most := open(t, s, ""), `{"readme":"`+strings.Repeat("a", 63<<20)
	_, err := io.WriteString(first, headers(s, "PUT /main/npm/a", int64(len(most)+2))+most)
	e2e.Must(t, err)
	large := `{"a":"` + strings.Repeat("a", 15<<20) + `"}`
	form := "--b\r\nContent-Disposition: form-data; name=\"readme\"\r\n\r\n" + large + "\r\n--b--\r\n"
	for route, body := range map[string]string{
		"PUT /main/npm/a": large, "POST /api/v1/indexes/main/transactions": large,
		"PUT /main/cargo/api/v1/crates/new": sized(large), "POST " + releases + "a.tgz": form,
		"POST /api/v1/indexes/main/bulk": tarHeader(t, api.ManifestsFile, int64(len(large))) + large,
	} {
		start := headers(s, route, int64(len(body)))
		if body == form {
			start = strings.Replace(start, "application/json", "multipart/form-data; boundary=b", 1)
		}
		response, err := http.ReadResponse(bufio.NewReader(open(t, s, start+body)), nil)
		e2e.Must(t, err)
		if _ = response.Body.Close(); response.StatusCode != http.StatusServiceUnavailable || response.Header.Get("Retry-After") == "" {
			t.Errorf("%s answers %s, with %v", route, response.Status, response.Header)
		}
	}
	wantUnharmed(t, s)
	_, err = io.WriteString(first, `"}`)
	e2e.Must(t, err)
	wantRefusal(t, first, "")
	e2e.Eventually(t, "a turn for the next", func() error {
		if reply := e2e.HTTP(t, http.MethodPut, s.URL+"/main/npm/a", s.Token, large); reply.Status/100 != 4 {
			return errors.New(reply.String())
		}
		return nil
	})
}

// Up to its limit of 64 MiB, such a document is held in memory.
func TestALongNpmDocumentIsRefused(t *testing.T) {
	s, body := capped(t, 800<<20, ""), `{"readme":"`+strings.Repeat("a", 65<<20)
	wantRefusal(t, open(t, s, headers(s, "PUT /main/npm/a", int64(len(body)))+body), "67108864")
	wantUnharmed(t, s)
}

func TestAPageSpoolsNoFileThatIsSentToIt(t *testing.T) {
	t.Parallel()
	s, temp := e2e.Init(t, e2e.Options{Alone: true}), t.TempDir()
	s.Shell = s.With("TMPDIR=" + temp)
	s.Serve(t)
	body := "--b\r\nContent-Disposition: form-data; name=\"a\"; filename=\"a\"\r\n\r\n" + strings.Repeat("a", 33<<20) + "\r\n--b--\r\n"
	start := strings.Replace(headers(s, "GET /ui/login", int64(len(body))), "application/json", "multipart/form-data; boundary=b", 1)
	response, err := http.ReadResponse(bufio.NewReader(open(t, s, start+body)), nil)
	e2e.Must(t, err)
	defer response.Body.Close()
	if left, err := os.ReadDir(temp); response.StatusCode != http.StatusOK || len(left) > 0 || err != nil {
		t.Errorf("it answers %s, and leaves %v, %v", response.Status, left, err)
	}
}

func TestSlowSendersAreCutOff(t *testing.T) {
	s := capped(t, 400<<20, "[limits]\nstall = '1s'")
	drip := func(connection net.Conn) net.Conn {
		go func() {
			for err := error(nil); err == nil; time.Sleep(100 * time.Millisecond) {
				_, err = connection.Write([]byte(" "))
			}
		}()
		return connection
	}
	var slow, silent []net.Conn
	for _, route := range []string{
		"POST " + releases + "a.tgz", "PUT /main/npm/a", "PUT /main/cargo/api/v1/crates/new",
		"POST /api/v1/indexes/main/bulk", "POST /api/v1/login",
	} {
		silent = append(silent, open(t, s, headers(s, route, 100_000)))
		for range 20 {
			slow = append(slow, open(t, s, route+" HTTP/1.1\r\nHost: a"))
			connection := open(t, s, "")
			_, err := io.WriteString(connection, headers(s, route, 100_000))
			e2e.Must(t, err)
			slow = append(slow, drip(connection))
		}
	}
	for _, connection := range silent {
		wantRefusal(t, connection, "send it again")
	}
	for _, connection := range slow {
		if _, err := io.ReadAll(connection); errors.Is(err, os.ErrDeadlineExceeded) {
			t.Fatal("a slow sender keeps its connection")
		}
	}
	wantUnharmed(t, s)
}
