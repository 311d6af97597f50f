package secrets_test

import (
	"errors"
	"testing"

	"github.com/granary/granary/publisher/internal/storage/secrets"
	"github.com/granary/granary/publisher/internal/storage/storagetest"
)

func TestASecretOpensOnlyWithItsKeyAndForItsPurpose(t *testing.T) {
	t.Parallel()
	const secret, purpose = "Bearer example", "https://npm.example.com"
	storage := storagetest.Open(t)
	sealer := storage.Secrets
	sealed, err := sealer.Seal(t.Context(), secret, purpose)
	if err != nil {
		t.Fatal(err)
	}
	if got, err := sealer.Unseal(sealed, purpose); got != secret {
		t.Errorf("got %q, %v", got, err)
	}
	if _, err := sealer.Unseal(sealed, "https://other.example.com"); !errors.Is(err, secrets.ErrSealed) {
		t.Errorf("for another purpose: %v", err)
	}
	// Databases hold this form, so it must open in every release.
	const stored = "EaIdo5I82Gam8sH/KBBy7kxVN3vYeXg+av05pv5ocGL8pWQEPkU76F5+"
	if _, err := sealer.Unseal(stored, purpose); !errors.Is(err, secrets.ErrSealed) {
		t.Errorf("with another key: %v", err)
	}
	if err := storage.Folder.Keys().Write(secrets.KeyFile, []byte("a throwaway key\r\n")); err != nil {
		t.Fatal(err)
	}
	if got, err := sealer.Unseal(stored, purpose); got != secret {
		t.Errorf("got %q, %v", got, err)
	}
}
