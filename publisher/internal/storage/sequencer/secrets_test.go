package sequencer

import (
	"errors"
	"testing"

	"github.com/granary/granary/publisher/internal/storage/secrets"
)

func TestASecretOpensOnlyWithItsKeyAndForItsPurpose(t *testing.T) {
	t.Parallel()
	const secret, purpose = "Bearer example", "https://npm.example.com"
	r := newRegistry(t)
	sealed, err := r.Seal(t.Context(), secret, purpose)
	must(t, err)
	if got, err := r.Unseal(sealed, purpose); got != secret {
		t.Errorf("got %q, %v", got, err)
	}
	if _, err := r.Unseal(sealed, "https://other.example.com"); !errors.Is(err, secrets.ErrSealed) {
		t.Errorf("for another purpose: %v", err)
	}
	// Databases hold this form, so it must open in every release.
	const stored = "EaIdo5I82Gam8sH/KBBy7kxVN3vYeXg+av05pv5ocGL8pWQEPkU76F5+"
	if _, err := r.Unseal(stored, purpose); !errors.Is(err, secrets.ErrSealed) {
		t.Errorf("with another key: %v", err)
	}
	must(t, r.Backend.Vault().Write(secrets.KeyFile, []byte("a throwaway key\r\n")))
	if got, err := r.Unseal(stored, purpose); got != secret {
		t.Errorf("got %q, %v", got, err)
	}
}
