package e2e

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
)

// AdminEmail is the address of the admin of every [Service].
const AdminEmail = "admin@example.com"

// Options adjusts a [Service].
type Options struct {
	Policy     string   // the content of policy.toml
	Identities []string // by default, acme
	PublicURL  string
	// Cluster, if set, is the stores of which the service is an instance. With
	// GRANARY_TEST_CLUSTER set, every service that is not Alone gets some.
	Cluster *Cluster
	// Alone is for a test that looks into the data folder.
	Alone bool
}

// Service is the real binary serving a fresh data folder. Its Shell runs commands as the
// admin, against it.
type Service struct {
	Shell
	*Process
	URL, Address string
	Data         string
	PolicyFile   string
	Token        string // the admin's login token
	Trust        string // the path of the trust root

	// Cluster is nil on one machine.
	Cluster *Cluster

	publicURL string
}

// Init sets a service up, and does not start it.
func Init(t testing.TB, options Options) *Service {
	t.Helper()
	dir := Dir(t)
	s := &Service{
		Address:    FreeAddress(t),
		Data:       filepath.Join(dir, "data"),
		PolicyFile: filepath.Join(dir, "policy.toml"),
		publicURL:  options.PublicURL,
	}
	s.URL = "http://" + s.Address
	if options.Cluster == nil && !options.Alone && os.Getenv("GRANARY_TEST_CLUSTER") != "" {
		options.Cluster = StartCluster(t)
	}
	s.Cluster = options.Cluster
	if s.Cluster != nil {
		options.Policy += "\n" + options.Cluster.Policy()
		s.publicURL = cmp.Or(s.publicURL, s.URL)
	}
	Must(t, os.WriteFile(s.PolicyFile, []byte(options.Policy), 0o600))
	if options.Identities == nil {
		options.Identities = []string{"acme"}
	}
	args := []string{"init", "--json", "--data", s.Data, "--policy", s.PolicyFile, "--admin-email", AdminEmail}
	for _, identity := range options.Identities {
		args = append(args, "--identity", identity)
	}
	result := JSON[struct{ Token, Trust string }](t, s.Run(t, "granary", args...))
	s.Token, s.Trust = result.Token, result.Trust
	s.Shell = s.With("GRANARY_REGISTRY="+s.URL, "GRANARY_TOKEN="+s.Token, "GRANARY_TRUST="+s.Trust, "GRANARY_HOME="+filepath.Join(dir, "home"))
	return s
}

// Start sets a service up and starts it.
func Start(t testing.TB, options Options) *Service {
	t.Helper()
	s := Init(t, options)
	s.Serve(t)
	return s
}

// Serve starts the service, at first or after Stop or Kill, always at the same address.
func (s *Service) Serve(t testing.TB) {
	t.Helper()
	args := []string{"serve", "--data", s.Data, "--policy", s.PolicyFile, "--listen", s.Address, "--public-url", s.publicURL}
	s.Process = Background(t, s.Shell.Command(t, "granary", args...), "")
	s.Await(t, func() error {
		if !strings.Contains(s.Log(), "granary is serving at") {
			return errors.New("it is not serving yet")
		}
		return nil
	})
}

// Granary runs a command that must succeed, and returns its standard output.
func (s *Service) Granary(t testing.TB, args ...string) string {
	t.Helper()
	if i := slices.Index(args, s.Data); i > 0 && s.Cluster != nil {
		args = slices.Clone(args)
		if args[0] == "verify" || args[0] == "generate" {
			args[i] = s.Copy(t) // these read a single machine's folder
		} else {
			args = append(args, "--policy", s.PolicyFile)
		}
	}
	return s.Run(t, "granary", args...)
}

// Generate writes the static tree for a base URL into out.
func (s *Service) Generate(t testing.TB, baseURL, out string) {
	t.Helper()
	s.Granary(t, "generate", "--data", s.Data, "--base-url", baseURL, "--out", out)
}

// Reply is an answer over HTTP.
type Reply struct {
	Status int
	Header http.Header
	Body   string
}

func (r Reply) String() string { return fmt.Sprintf("%d %.500s", r.Status, r.Body) }

var plainClient = &http.Client{
	Transport:     &http.Transport{DisableCompression: true, MaxIdleConnsPerHost: 64},
	CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
}

// Send makes one request, and follows no redirect. headers are names and values in turn.
// A body is JSON unless they say otherwise.
func Send(method, url, token, body string, headers ...string) (Reply, error) {
	request, err := http.NewRequest(method, url, strings.NewReader(body))
	if err != nil {
		return Reply{}, err
	}
	if body != "" {
		request.Header.Set("Content-Type", "application/json")
	}
	if token != "" {
		request.Header.Set("Authorization", "Bearer "+token)
	}
	for i := 0; i+1 < len(headers); i += 2 {
		request.Header.Set(headers[i], headers[i+1])
	}
	response, err := plainClient.Do(request)
	if err != nil {
		return Reply{}, err
	}
	defer response.Body.Close()
	data, err := io.ReadAll(response.Body)
	return Reply{response.StatusCode, response.Header, string(data)}, err
}

// HTTP is [Send] for a request that must get an answer.
func HTTP(t testing.TB, method, url, token, body string, headers ...string) Reply {
	t.Helper()
	reply, err := Send(method, url, token, body, headers...)
	Must(t, err)
	return reply
}

// Project writes a generic package's folder. extra is more of granary.toml.
func Project(t testing.TB, name, version, extra string) string {
	t.Helper()
	return Files(t, map[string]string{
		"granary.toml": fmt.Sprintf("name = %q\nversion = %q\n%s\n", name, version, extra),
		"README.md":    "# " + name + "\n",
		"src/main.txt": name + " " + version + "\n",
	})
}
