package cargo

import (
	"testing"

	"github.com/granary/granary/cmd/internal/e2e"
	"github.com/granary/granary/cmd/internal/e2e/sample"
)

func owners(t *testing.T, cargo e2e.Shell, name, want string) {
	t.Helper()
	if got := cargo.Run(t, "cargo", "owner", "--registry", "granary", "--list", name); got != want {
		t.Errorf("the owners of %s are %q, want %q", name, got, want)
	}
}

func TestTheOnlyIdentityOwnsANewCrateAndCargoChangesItsMembers(t *testing.T) {
	t.Parallel()
	s := e2e.Start(t, e2e.Options{})
	s.User(t, "bo")
	cargo := publisher(t, s)
	crate{name: "my-lib"}.publish(t, cargo)
	added := cargo.Try(t, "cargo", "owner", "--registry", "granary", "--add", "bo", "my-lib")
	e2e.Must(t, contains(added.String(), "this covers the whole identity"))
	owners(t, cargo, "My_Lib", "admin (admin of acme)\nbo (publisher of acme)")
	cargo.Fails(t, "made before that: bo is no longer",
		"cargo", "owner", "--registry", "granary", "--remove", "bo", "--remove", "nobody", "my-lib")
	owners(t, cargo, "my-lib", "admin (admin of acme)")
}

func TestChoosingAmongIdentities(t *testing.T) {
	t.Parallel()
	s := e2e.Start(t, e2e.Options{Identities: []string{"acme", "labs"}, Policy: `
[[reserve]]
prefix = "cargo:labs-"
identity = "labs"
[[reserve]]
prefix = "go:example.com/labs/"
identity = "labs"`})
	cargo := publisher(t, s)
	cargo.In(crate{name: "plain"}.dir(t)).Fails(t, "could belong to any of acme, labs; choose with", "cargo", publishing...)
	for _, reserved := range []sample.Package{sample.Crate("Labs_json", "1.0.0"), sample.Module("example.com/labs/json", "v1.0.0")} {
		s.Fails(t, "reserved for the identity labs", "granary", "publish", "--identity", "acme", reserved.Save(t))
		s.Granary(t, "publish", reserved.Save(t))
	}
	owners(t, cargo, "labs-json", "admin (admin of labs)")
	s.Granary(t, "transfer", "cargo:labs-json", "--to", "acme", "--yes")
	crate{name: "Labs_json", version: "1.1.0"}.publish(t, cargo) // a reservation is about new names only
	owners(t, cargo, "labs-json", "admin (admin of acme)")
}

func TestATokenNamesTheOwnerAndLosesWhatIsTransferred(t *testing.T) {
	t.Parallel()
	s := e2e.Start(t, e2e.Options{Identities: []string{"acme", "labs"}})
	token := s.AccessToken(t, "--scope", "publish", "--identity", "labs")
	cargo := publisher(t, s).With("CARGO_REGISTRIES_GRANARY_TOKEN=" + token)
	crate{name: "lib"}.publish(t, cargo)
	owners(t, cargo, "lib", "admin (admin of labs)")
	cargo.Fails(t, "use a login token", "cargo", "owner", "--registry", "granary", "--add", "admin", "lib")
	s.Granary(t, "transfer", "cargo:lib", "--to", "acme", "--yes")
	cargo.In(crate{name: "lib", version: "1.1.0"}.dir(t)).Fails(t, "belongs to the identity acme", "cargo", publishing...)
	cargo.Fails(t, "belongs to the identity acme", "cargo", "yank", "--registry", "granary", "lib@1.0.0")
}
