package e2e

import (
	"fmt"
	"path/filepath"
	"testing"
)

// Cluster is the stores that instances share.
type Cluster struct {
	Postgres *Postgres
	S3       *S3
}

// StartCluster starts an empty database and bucket.
func StartCluster(t testing.TB) *Cluster {
	t.Helper()
	return &Cluster{StartPostgres(t), StartS3(t)}
}

// Policy is the cluster's table of policy.toml.
func (c *Cluster) Policy() string {
	s := c.S3.Settings
	return fmt.Sprintf("[cluster]\ndatabase = %q\nendpoint = %q\nbucket = %q\naccess_key = %q\nsecret_key = %q\nkeys_secret = %q\n",
		c.Postgres.URL, s.Endpoint, s.Bucket, s.AccessKey, s.SecretKey, "keys-"+s.SecretKey)
}

// Twin returns a service with the same policy, token and trust root, but with an address of
// its own and an empty data folder. It is not started.
func (s *Service) Twin(t testing.TB) *Service {
	t.Helper()
	twin := *s
	twin.Process = nil
	twin.Address = FreeAddress(t)
	twin.Data = filepath.Join(Dir(t), "data")
	twin.URL = "http://" + twin.Address
	twin.Shell = s.With("GRANARY_REGISTRY=" + twin.URL)
	return &twin
}

// Copy returns a single machine's data folder with the registry as it is now.
func (s *Service) Copy(t testing.TB) string {
	t.Helper()
	dir := Dir(t)
	file, data := filepath.Join(dir, "backup.tar"), filepath.Join(dir, "data")
	s.Run(t, "granary", "backup", "--data", s.Data, "--policy", s.PolicyFile, "--out", file)
	s.Run(t, "granary", "restore", file, "--data", data)
	return data
}

// Site returns the folder with the live public trees.
func (s *Service) Site() string {
	if s.Cluster != nil {
		return filepath.Join(s.Cluster.S3.Dir, "site")
	}
	return filepath.Join(s.Data, "site")
}
