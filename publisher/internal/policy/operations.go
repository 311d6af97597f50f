package policy

import (
	"errors"
	"fmt"
	"strings"

	"github.com/granary/granary/index/bucket"
)

// Operations is the settings of a cluster.
type Operations struct {
	Cluster Cluster `toml:"cluster"`
}

// Cluster is the stores that several instances share. It is all empty on one machine.
type Cluster struct {
	Database   Secret `toml:"database"`
	Endpoint   string `toml:"endpoint"`
	Region     string `toml:"region"`
	Bucket     string `toml:"bucket"`
	Prefix     string `toml:"prefix"`
	AccessKey  Secret `toml:"access_key"`
	SecretKey  Secret `toml:"secret_key"`
	KeysSecret Secret `toml:"keys_secret"`
}

// On reports whether the registry is a cluster.
func (c Cluster) On() bool { return c != Cluster{} }

// BucketSettings returns where the bucket is.
func (c Cluster) BucketSettings() bucket.Settings {
	return bucket.Settings{
		Endpoint: c.Endpoint, Region: c.Region, Bucket: c.Bucket, Prefix: c.Prefix,
		AccessKey: string(c.AccessKey), SecretKey: string(c.SecretKey),
	}
}

func (o *Operations) checkOperations() error {
	const shortestSecret = 24
	switch c := o.Cluster; {
	case !c.On():
		return nil
	case !strings.HasPrefix(string(c.Database), "postgres://") && !strings.HasPrefix(string(c.Database), "postgresql://"):
		return errors.New("a cluster needs cluster.database, as postgres://USER:PASSWORD@HOST/NAME")
	case len(c.KeysSecret) < shortestSecret:
		return fmt.Errorf("a cluster needs cluster.keys_secret, %d or more random characters that encrypt the keys in the bucket; "+
			"`openssl rand -hex 32` makes some", shortestSecret)
	}
	if err := o.Cluster.BucketSettings().Check(); err != nil {
		return fmt.Errorf("[cluster]: %w", err)
	}
	return nil
}
