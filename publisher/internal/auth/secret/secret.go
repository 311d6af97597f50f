// Package secret makes, hides and compares the secrets of accounts.
package secret

import (
	"context"
	"crypto/rand"
	"crypto/subtle"
	"strings"

	"github.com/granary/granary/index"
)

// IDLength is the length of the id of a token, a second factor or a trusted publisher.
const IDLength = 12

// TokenPrefix starts a token. Its id, an underscore and 130 random bits follow.
const TokenPrefix = "granary_"

// Sealer encrypts what the database must hold and the service must read back.
type Sealer interface {
	Seal(ctx context.Context, secret, purpose string) (string, error)
	Unseal(sealed, purpose string) (string, error)
}

// NewID returns a random id.
func NewID() string { return strings.ToLower(rand.Text()[:IDLength]) }

// Digest is what the database holds in place of a secret.
func Digest(secret string) string { return string(index.Sum([]byte(secret))) }

// Same compares in constant time.
func Same(a, b string) bool { return subtle.ConstantTimeCompare([]byte(a), []byte(b)) == 1 }

// TokenID returns "" for what is not in the form of a token.
func TokenID(token string) string {
	rest, prefixed := strings.CutPrefix(token, TokenPrefix)
	id, _, _ := strings.Cut(rest, "_")
	if !prefixed || len(id) != IDLength || strings.Trim(id, "abcdefghijklmnopqrstuvwxyz234567") != "" {
		return ""
	}
	return id
}

// CleanCode drops what people and apps put between the characters of a code.
func CleanCode(typed string) string {
	groups := strings.Fields(strings.ReplaceAll(typed, "-", " "))
	return strings.ToUpper(strings.Join(groups, ""))
}
