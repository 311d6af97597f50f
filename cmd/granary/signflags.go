package main

import (
	"errors"
	"fmt"
	"io"

	"github.com/spf13/cobra"

	"github.com/granary/granary/cmd/internal/signatures"
)

// signingFlags is the flags of commands that make maintainers' signatures.
type signingFlags struct {
	sign    bool
	keys    []string
	collect string
	only    bool
}

func addSigningFlags(command *cobra.Command) *signingFlags {
	s := new(signingFlags)
	command.Flags().StringArrayVar(&s.keys, "key", nil,
		"sign with this private key `file` or KMS URI; may be repeated (default $GRANARY_KEY, else the key from granary key generate)")
	return s
}

// addSign is for commands that can also go unsigned.
func (s *signingFlags) addSign(command *cobra.Command, usage string) *signingFlags {
	command.Flags().BoolVar(&s.sign, "sign", false, usage)
	return s
}

func (s *signingFlags) addCollect(command *cobra.Command) *signingFlags {
	command.Flags().StringVar(&s.collect, "collect", "",
		"add the signatures to this `file` and send all that it holds, where several people must sign")
	return s
}

func (s *signingFlags) addSignOnly(command *cobra.Command) *signingFlags {
	command.Flags().BoolVar(&s.only, "sign-only", false, "with --collect, send nothing")
	return s
}

func (s *signingFlags) wanted() bool { return s.sign || s.only || len(s.keys) > 0 || s.collect != "" }

func (s *signingFlags) open(command *cobra.Command) (*signatures.Signer, error) {
	if s.only && s.collect == "" {
		return nil, errors.New("--sign-only needs --collect FILE, to keep the signatures in")
	}
	return signatures.Open(command.Context(), s.keys, s.collect)
}

func (s *signingFlags) reportCollected(command *cobra.Command) error {
	type collected struct {
		File string `json:"collected"`
	}
	return report(command, collected{s.collect}, func(out io.Writer) {
		fmt.Fprintf(out, "Signed, and sent nothing. Pass %s on; the next signer runs the same command with it.\n", s.collect)
	})
}
