package client

import (
	"context"
	"net/http/httptest"
	"time"

	"github.com/granary/granary/index"
	"github.com/granary/granary/signer"
)

// StartExampleRegistry serves three releases, and returns the trust root.
func StartExampleRegistry() (*httptest.Server, []byte) {
	r := &registry{files: map[string][]byte{}, indexes: map[string]*testIndex{}}
	r.keys = must(signer.Create(context.Background(), memoryVault{}, time.Now()))
	i := r.create(index.Settings{Name: index.Main})
	i.publish("acme/core", "7.4.0")
	i.publish("acme/core", "8.0.0")
	i.publish("acme/json", "1.2.0", needs(`"acme/core" = "^7.0.0"`))
	return httptest.NewServer(r), r.keys.Chain()[0].Bytes()
}
