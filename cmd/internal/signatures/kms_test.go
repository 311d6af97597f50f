//go:build unix

package signatures

import (
	"crypto"
	"crypto/elliptic"
	"errors"
	"io"
	"os"
	"path/filepath"
	"testing"

	"github.com/sigstore/sigstore/pkg/cryptoutils"
	"github.com/sigstore/sigstore/pkg/signature"
	"github.com/sigstore/sigstore/pkg/signature/kms"
	"github.com/sigstore/sigstore/pkg/signature/kms/cliplugin/handler"

	"github.com/granary/granary/index"
)

const pluginName = "sigstore-kms-standin"

// standIn is a KMS that keeps its one key in a file.
type standIn struct {
	kms.SignerVerifier
	key signature.Signer
}

func (s standIn) PublicKey(...signature.PublicKeyOption) (crypto.PublicKey, error) {
	return s.key.PublicKey()
}

func (s standIn) SignMessage(message io.Reader, options ...signature.SignOption) ([]byte, error) {
	return s.key.SignMessage(message, options...)
}

// Under the plugin's name, the test binary speaks Sigstore's plugin protocol.
func TestMain(m *testing.M) {
	if filepath.Base(os.Args[0]) != pluginName {
		os.Exit(m.Run())
	}
	args, err := handler.GetPluginArgs(os.Args)
	if err != nil {
		panic(err)
	}
	key, err := signature.LoadSignerFromPEMFile(args.InitOptions.KeyResourceID, crypto.SHA256, nil)
	if err == nil {
		_, err = handler.Dispatch(os.Stdout, os.Stdin, args, standIn{key: key})
	}
	if err != nil {
		panic(err)
	}
}

func TestAKeyInAKMSSignsAKeyList(t *testing.T) {
	dir := t.TempDir()
	path := filepath.Join(dir, "p256.pem")
	private, _, err := cryptoutils.GeneratePEMEncodedECDSAKeyPair(elliptic.P256(), nil)
	self, unknown := os.Executable()
	if err = errors.Join(err, unknown, os.WriteFile(path, private, 0o600), os.Symlink(self, filepath.Join(dir, pluginName))); err != nil {
		t.Fatal(err)
	}
	t.Setenv("PATH", dir)
	s, err := Open(t.Context(), []string{"standin://" + path}, "")
	if err != nil {
		t.Fatal(err)
	}
	var list *index.KeyList
	if list, err = s.NextList(t.Context(), "main", "acme", nil, ListEdit{Add: []string{"ci=standin://" + path}}); err == nil {
		err = list.CheckChain()
	}
	if err != nil || list.Keys[0].Algorithm != "ecdsa-p256-sha256" || list.Keys[0].Holder != "ci" {
		t.Errorf("got %+v, %v", list, err)
	}
}
