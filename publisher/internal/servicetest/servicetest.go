// Package servicetest joins the parts that read and write packages, for their tests. Storage
// is real, on a temporary folder; accounts are a table in memory.
package servicetest

import (
	"bytes"
	"context"
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"testing/fstest"

	"github.com/granary/granary/index"
	"github.com/granary/granary/index/client"
	"github.com/granary/granary/index/format/generic"
	"github.com/granary/granary/publisher/api"
	"github.com/granary/granary/publisher/internal/auth/access"
	"github.com/granary/granary/publisher/internal/auth/account"
	"github.com/granary/granary/publisher/internal/auth/userdb"
	"github.com/granary/granary/publisher/internal/policy"
	"github.com/granary/granary/publisher/internal/read/upstream"
	"github.com/granary/granary/publisher/internal/read/views"
	"github.com/granary/granary/publisher/internal/storage/catalog"
	"github.com/granary/granary/publisher/internal/storage/staging"
	"github.com/granary/granary/publisher/internal/storage/storagetest"
	"github.com/granary/granary/publisher/internal/write/approval"
	"github.com/granary/granary/publisher/internal/write/indexes"
	"github.com/granary/granary/publisher/internal/write/registry"
)

// URL is the service's public one.
const URL = storagetest.BaseURL

// Service is the parts under test.
type Service struct {
	*storagetest.Storage
	Policy    *policy.Policy
	People    People
	Access    *access.Checker
	Views     *views.Views
	Staging   *staging.Area
	Gate      *approval.Gate
	Registry  *registry.Registry
	Questions *approval.Service
	Indexes   *indexes.Manager
	// ReadOnly is what the parts are told when they ask whether they may write.
	ReadOnly error

	t testing.TB
}

// Start builds the parts under the text of a policy.toml.
func Start(t testing.TB, policyText string) *Service {
	t.Helper()
	s := &Service{Storage: storagetest.Open(t), People: People{}, t: t}
	s.Restart(policyText)
	return s
}

// Restart builds the parts again, on the same storage and accounts.
func (s *Service) Restart(policyText string) {
	s.t.Helper()
	file := filepath.Join(s.t.TempDir(), "policy.toml")
	Must(s.t, os.WriteFile(file, []byte(policyText), 0o600))
	p, err := policy.Load(file)
	Must(s.t, err)
	s.Policy = p
	log := slog.New(slog.DiscardHandler)
	writable := func(context.Context) error { return s.ReadOnly }
	unlimited := func(context.Context, *account.Caller) error { return nil }
	s.Access = access.New(access.Options{DB: s.DB, Indexes: s.Hub, Writable: writable, Throttle: unlimited})
	cache := upstream.New(upstream.Options{
		Policy: p.Upstream, Archives: p.Limits.Archive(), ReservedFor: p.ReservedFor, Writable: writable,
		DB: s.DB, Indexes: s.Hub, Blobs: s.Blobs, Secrets: s.Secrets, TempDir: s.Folder.Temp(), Log: log,
	})
	s.Views = views.New(views.Options{
		Access: s.Access, Indexes: s.Hub, Cache: cache, Catalog: catalog.Catalog{DB: s.DB}, Blobs: s.Blobs, PublicURL: URL, Memory: 1 << 20,
	})
	s.Staging = staging.New(staging.Options{
		DB: s.DB, Store: s.Storage.Staging, Released: s.Blobs, TempDir: s.Folder.Temp(),
		MaxUpload: int64(p.Limits.Upload), Quota: int64(p.Transactions.Quota), Log: log,
	})
	s.Gate = approval.NewGate(approval.GateOptions{Policy: p, DB: s.DB, Indexes: s.Hub, Staging: s.Staging, PublicURL: URL, Log: log})
	s.Registry = registry.New(registry.Options{
		Policy: p, DB: s.DB, Access: s.Access, Indexes: s.Hub, Identities: s.People, Source: s.Views, Gate: s.Gate,
		Blobs: s.Blobs, Stage: s.Staging.Stage,
	})
	s.Questions = approval.New(approval.Options{Gate: s.Gate, Access: s.Access, Accounts: s.People, Writer: s.Registry, Throttle: unlimited})
	s.Indexes = indexes.New(indexes.Options{
		Policy: p, DB: s.DB, Access: s.Access, Indexes: s.Hub, Accounts: s.People, Cache: cache, Secrets: s.Secrets, PublicURL: URL,
		RevokeTokens: userdb.RevokeIndexTokens, Upgrade: s.Gate.Upgrade,
	})
	Must(s.t, s.Gate.CommitRules(s.t.Context()))
}

// Publish sends a generic package. manifest is more lines of its granary.toml.
func (s *Service) Publish(caller *account.Caller, indexName, name, version string, manifest ...string) (client.Receipt, error) {
	s.t.Helper()
	text := fmt.Sprintf("name = %q\nversion = %q\n%s\n", name, version, strings.Join(manifest, "\n"))
	var archive bytes.Buffer
	packed, err := generic.Format{}.Pack(fstest.MapFS{"granary.toml": {Data: []byte(text)}}, "", &archive)
	Must(s.t, err)
	staged, err := s.Staging.Stage(&archive)
	Must(s.t, err)
	defer staged.Discard()
	return s.Registry.Publish(s.t.Context(), caller, indexName, registry.Upload{FileName: packed.FileName, Archive: staged})
}

// MustPublish is [Service.Publish] where it is not in question.
func (s *Service) MustPublish(caller *account.Caller, indexName, name, version string, manifest ...string) client.Receipt {
	s.t.Helper()
	receipt, err := s.Publish(caller, indexName, name, version, manifest...)
	Must(s.t, err)
	return receipt
}

// Record returns a generic package as an index holds it itself, or nil.
func (s *Service) Record(indexName, name string) *index.Record {
	s.t.Helper()
	record, err := s.Hub.Get(indexName).Tip().Record(index.IDOf(generic.Format{}, name))
	Must(s.t, err)
	return record
}

// Create makes an index.
func (s *Service) Create(caller *account.Caller, wanted api.NewIndex) api.Index {
	s.t.Helper()
	made, err := s.Indexes.Create(s.t.Context(), caller, wanted)
	Must(s.t, err)
	return made
}

// Must ends the test at an error.
func Must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// Refused ends the test unless an error has a code and holds some words.
func Refused(t testing.TB, err error, code index.Code, words string) {
	t.Helper()
	if index.CodeOf(err) != code || !strings.Contains(err.Error(), words) {
		t.Fatalf("want a refusal %q with %q, got %q: %v", code, words, index.CodeOf(err), err)
	}
}
