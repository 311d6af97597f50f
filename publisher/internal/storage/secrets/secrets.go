// Package secrets encrypts what is stored where others may read it.
package secrets

import (
	"context"
	"errors"
)

// KeyFile is the vault file whose key seals what SQL must hold and the service must
// read back. It is made when first needed, and no rotation replaces it.
const KeyFile = "secrets.key"

// ErrSealed means that a secret was sealed under another key, or for another purpose.
var ErrSealed = errors.New("it was sealed with a keys/" + KeyFile + " that is not here")

// Sealer encrypts a secret for one purpose, so that a copy of the database does not give it away.
type Sealer interface {
	Seal(ctx context.Context, secret, purpose string) (string, error)
	Unseal(sealed, purpose string) (string, error)
}
