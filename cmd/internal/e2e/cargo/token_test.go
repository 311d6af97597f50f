package cargo

import (
	"testing"

	"github.com/granary/granary/cmd/internal/e2e"
)

func TestATokenNamesTheOwnerAndLosesWhatIsTransferred(t *testing.T) {
	t.Parallel()
	s := e2e.Start(t, e2e.Options{Identities: []string{"acme", "labs"}})
	token := e2e.JSON[struct{ Token string }](t, s.Granary(t, "token", "create", "--scope", "publish", "--identity", "labs", "--json")).Token
	cargo := publisher(t, s).With("CARGO_REGISTRIES_GRANARY_TOKEN=" + token)
	crate{name: "lib"}.publish(t, cargo)
	owners(t, cargo, "lib", "admin (admin of labs)")
	cargo.Fails(t, "use a login token", "cargo", "owner", "--registry", "granary", "--add", "admin", "lib")
	s.Granary(t, "transfer", "cargo:lib", "--to", "acme", "--yes")
	cargo.In(crate{name: "lib", version: "1.1.0"}.dir(t)).Fails(t, "belongs to the identity acme", "cargo", publishing...)
	cargo.Fails(t, "belongs to the identity acme", "cargo", "yank", "--registry", "granary", "lib@1.0.0")
}
