package operations

import (
	"context"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/sigstore/sigstore/pkg/signature/kms/fake"

	"github.com/granary/granary/cmd/internal/e2e"
	"github.com/granary/granary/index"
	"github.com/granary/granary/publisher"
	"github.com/granary/granary/publisher/api"
	"github.com/granary/granary/signer"
)

func places(trust api.Trust) string {
	var all []string
	for _, key := range trust.Keys {
		all = append(all, key.Place)
	}
	return strings.Join(all, " ")
}

func TestEveryKeyIsRotatedUnderARunningClientAndMirror(t *testing.T) {
	t.Parallel()
	onBoth(t, func(t *testing.T, s *e2e.Service) {
		s.Granary(t, "publish", e2e.Project(t, "acme/secret", "1.0.0", "private = true"))
		mirror, inStep := startMirror(t, s)
		l, offline, number := churn(t, s), filepath.Join(t.TempDir(), "offline"), 1
		rotate := func(replaced, where string, flags ...string) {
			t.Helper()
			trust := e2e.JSON[api.Trust](t, s.Granary(t, append([]string{"trust", "rotate", "--data", s.Data, "--json"}, flags...)...))
			number++
			got := strings.Join(trust.Roots[len(trust.Roots)-1].Replaced, " ")
			if got != replaced || places(trust) != where || len(trust.Indexes) != 2 ||
				slices.ContainsFunc(trust.Indexes, func(head api.IndexHead) bool { return head.Root != number }) {
				t.Errorf("rotating with %v gives %+v", flags, trust)
			}
			version := fmt.Sprintf("1.%d.0", number)
			publish(t, s, "acme/json", version)
			if got := s.Granary(t, "latest", "acme/json"); got != version { // it has trust root 1 alone
				t.Errorf("the client sees %s", got)
			}
		}
		rotate("head commit", "online online online")
		rotate("root", "online online online", "--root")
		rotate("root", "online online offline offline offline", "--root-keys", "3", "--threshold", "2", "--offline", offline)
		l.stop()
		keys, _ := filepath.Glob(filepath.Join(offline, "*.key"))
		s.Fails(t, "needs 2, found 1", "granary", "trust", "rotate", "--data", s.Data, "--policy", s.PolicyFile, "--sign-with", keys[0])
		s.Fails(t, "threshold is 2", "granary", "trust", "rotate", "--data", s.Data, "--policy", s.PolicyFile, "--root", "--threshold", "2")
		rotate("", "online online offline offline offline", "--renew", "--sign-with", keys[0], "--sign-with", keys[2])

		// The online keys are lost.
		vault := filepath.Join(filepath.Dir(s.Site()), "keys")
		online, _ := filepath.Glob(filepath.Join(vault, "*.key"))
		for _, file := range online {
			e2e.Must(t, os.Remove(file))
		}
		shown := e2e.JSON[api.Trust](t, s.Granary(t, "trust", "show", "--data", s.Data, "--json"))
		if len(online) != 2 || !strings.HasPrefix(places(shown), "missing missing") {
			t.Errorf("with %v gone: %+v", online, shown)
		}
		rotate("head commit", "online online offline offline offline", "--renew", "--sign-with", keys[1], "--sign-with", keys[2])

		inStep()
		s.Granary(t, "latest", "acme/json", "--registry", mirror)
		checkPresent(t, s, l.acknowledged())
		checkWhole(t, s, s.URL)
		if rotated, renewed := audited(t, s, "trust.rotate"), audited(t, s, "trust.renew"); len(rotated) != 4 || len(renewed) != 1 {
			t.Errorf("the audit log has %v and %v", rotated, renewed)
		}
		awaitHealth(t, s, api.Green, "")
	})
}

func TestARetiredKeySignsNothingThatAClientTakes(t *testing.T) {
	t.Parallel()
	s := e2e.Start(t, e2e.Options{Alone: true})
	publish(t, s, "acme/json", "1.0.0")
	stolen := s.Copy(t)
	e2e.Must(t, s.Stop())
	s.Granary(t, "trust", "rotate", "--data", s.Data) // also with the service stopped
	s.Serve(t)
	s.Granary(t, "latest", "acme/json")

	// The copy still has the old keys, and goes on with them at the same address.
	thief := replacement(t, s)
	thief.Data = stolen
	e2e.Must(t, os.Remove(filepath.Join(stolen, "restored.json")))
	newAdminToken(t, thief)
	thief.Serve(t)
	for minor := range 3 {
		publish(t, thief, "acme/json", fmt.Sprintf("6.%d.0", minor))
	}
	output := thief.Try(t, "granary", "latest", "acme/json")
	if strings.TrimSpace(output.Stdout) != "1.0.0" || !strings.Contains(output.Stderr, "has replaced") {
		t.Errorf("the client says %s", output)
	}
}

func TestKeysFromFilesBecomeTheHeadAndRootKeys(t *testing.T) {
	t.Parallel()
	s := e2e.Start(t, e2e.Options{Alone: true})
	head, _ := signer.GenerateKey()
	root, _ := signer.GenerateKey()
	dir := e2e.Files(t, map[string]string{
		"head.pem":  string(head.Marshal()),
		"root.pem":  "\ufeff" + strings.ReplaceAll(string(root.Marshal()), "\n", "\r\n"),
		"notes.txt": "no key",
	})
	s.In(dir).Fails(t, "notes.txt: not a key", "granary", "trust", "rotate", "--data", s.Data, "--root-key", "notes.txt")
	s.In(dir).Run(t, "granary", "trust", "rotate", "--data", s.Data, "--head-key", "head.pem", "--root-key", "root.pem")
	second, err := signer.ParseRoot([]byte(e2e.HTTP(t, http.MethodGet, s.URL+"/main/"+index.RootPath(2), "", "").Body))
	e2e.Must(t, err)
	_, err = os.Stat(filepath.Join(s.Data, "keys", signer.KeyFile(root.Public())))
	if err == nil || second.HeadKey.ID() != head.Public().ID() || second.RootKeys[0].ID() != root.Public().ID() {
		t.Errorf("the root key's file in the data folder: %v; the root: %+v", err, second)
	}
}

func TestKeysInAKMSSignWithoutLeavingIt(t *testing.T) {
	t.Parallel()
	s := e2e.Init(t, e2e.Options{Alone: true})
	private, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	e2e.Must(t, err)
	// sigstore's stand-in for a KMS lives in this process, and takes its key from the context.
	ctx, config := context.WithValue(t.Context(), fake.KmsCtxKey{}, private), publisher.Config{Data: s.Data, PolicyFile: s.PolicyFile}
	for _, rotation := range []publisher.Rotation{{HeadKey: "fakekms://key", RootKeys: []string{"fakekms://key"}}, {}} {
		trust, err := publisher.Rotate(ctx, config, rotation)
		if e2e.Must(t, err); places(trust) != "kms online kms" || trust.Indexes[0].Root != len(trust.Roots) {
			t.Errorf("after %+v: %+v", rotation, trust)
		}
	}
	s.Granary(t, "verify", "--data", s.Data)
}
