package client_test

import (
	"context"
	"fmt"
	"log"
	"os"
	"path/filepath"

	"github.com/granary/granary/index/client"
)

// A compiler installs a project's packages before it builds.
func Example() {
	registry, trustRoot := client.StartExampleRegistry() // a real compiler embeds its registry's v1/keys/1.json
	defer registry.Close()
	dir, err := os.MkdirTemp("", "example")
	if err != nil {
		log.Fatal(err)
	}
	defer os.RemoveAll(dir)
	if err := os.WriteFile(filepath.Join(dir, "granary.toml"), []byte("[dependencies]\n\"acme/json\" = \"^1.0.0\"\n"), 0o644); err != nil {
		log.Fatal(err)
	}

	ctx := context.Background()
	reader, err := client.Open(client.Options{Registry: registry.URL, Trust: trustRoot, Home: filepath.Join(dir, "home")})
	if err != nil {
		log.Fatal(err)
	}
	installed, err := reader.Install(ctx, client.Project{Dir: dir})
	if err != nil {
		log.Fatal(err)
	}
	for _, pkg := range installed.Packages {
		latest, err := reader.Latest(ctx, pkg.Name, "")
		if err != nil {
			log.Fatal(err)
		}
		fmt.Printf("granary_packages/%s holds %s; the latest is %s\n", pkg.Name, pkg.Version, latest.Version)
	}
	// Output:
	// granary_packages/acme/core holds 7.4.0; the latest is 8.0.0
	// granary_packages/acme/json holds 1.2.0; the latest is 1.2.0
}
