package passwords

import (
	"cmp"
	"context"
	"crypto/rand"
	"encoding/base64"
	"errors"
	"fmt"
	"strings"
	"unicode/utf8"

	"golang.org/x/crypto/argon2"
	"golang.org/x/text/unicode/norm"

	"github.com/granary/granary/index"
	"github.com/granary/granary/index/fair"
	"github.com/granary/granary/publisher/internal/auth/secret"
	"github.com/granary/granary/publisher/internal/policy"
)

const (
	minPassword = 10 // characters
	maxPassword = 1024
	// costs is in KiB, passes and lanes. A hash names its own, so these can rise.
	costs      = "m=19456,t=2,p=1"
	hashPrefix = "$argon2id$v=19$"
	// noPassword matches nothing, and takes as long to check as a real hash.
	noPassword = hashPrefix + costs + "$AAAAAAAAAAAAAAAAAAAAAA$"
)

// hashers bounds the memory that a flood of passwords takes.
var hashers = fair.NewQueue(2)

var errNoPasswords = index.Errorf(index.Forbidden, "this registry takes no passwords; log in by mail or sign-on")

// rehash hashes a password with the costs and salt of a stored hash.
func rehash(ctx context.Context, stored, password string) (string, error) {
	var memory, passes uint32
	var lanes uint8
	var salt []byte
	parts := strings.Split(strings.TrimPrefix(stored, hashPrefix), "$")
	_, err := fmt.Sscanf(parts[0], "m=%d,t=%d,p=%d", &memory, &passes, &lanes)
	if err == nil && len(parts) == 3 {
		salt, err = base64.RawStdEncoding.DecodeString(parts[1])
	}
	if err != nil || len(salt) == 0 || passes == 0 || lanes == 0 {
		return "", errors.New("a stored password hash is malformed")
	}
	turn, err := hashers.Take(ctx)
	if err != nil {
		return "", err
	}
	defer turn.End()
	// Keyboards differ in how they spell the same accented letter.
	key := argon2.IDKey([]byte(norm.NFKC.String(password)), salt, passes, memory, lanes, 32)
	return hashPrefix + parts[0] + "$" + parts[1] + "$" + base64.RawStdEncoding.EncodeToString(key), nil
}

// Matches reports whether a password gives a stored hash. An empty hash matches nothing, and takes as long.
func Matches(ctx context.Context, stored, password string) (bool, error) {
	stored = cmp.Or(stored, noPassword)
	given, err := rehash(ctx, stored, password)
	return secret.Same(given, stored), err
}

// Hash checks and hashes a new password.
func Hash(ctx context.Context, rules *policy.Users, password string) (string, error) {
	if !rules.Passwords {
		return "", errNoPasswords
	}
	if utf8.RuneCountInString(password) < minPassword || len(password) > maxPassword {
		return "", index.Errorf(index.Invalid, "a password has from %d characters to %d bytes", minPassword, maxPassword)
	}
	salt := make([]byte, 16)
	rand.Read(salt)
	return rehash(ctx, hashPrefix+costs+"$"+base64.RawStdEncoding.EncodeToString(salt)+"$", password)
}
