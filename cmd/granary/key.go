package main

import (
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"slices"

	"github.com/spf13/cobra"

	"github.com/granary/granary/cmd/internal/signatures"
	"github.com/granary/granary/index"
	"github.com/granary/granary/index/client"
	"github.com/granary/granary/publisher/api"
)

func init() {
	register(publishingGroup, func() *cobra.Command {
		return commandFamily("key", "Make signing keys, and require them of an identity's releases",
			keyGenerate, keyPublic, keyShow, keySet, keyDrop, keySign)
	})
}

type keyDescription struct {
	ID     string `json:"id"`
	Public string `json:"public"` // PEM
	File   string `json:"file,omitempty"`
}

func keyOrDefault(args []string) (string, error) {
	if len(args) == 1 {
		return args[0], nil
	}
	return signatures.DefaultKey()
}

func keyGenerate(*connection) *cobra.Command {
	return &cobra.Command{
		Use:     "generate [FILE]",
		Short:   "Make an Ed25519 key in FILE and its public half in FILE.pub",
		Args:    cobra.MaximumNArgs(1),
		Example: "  granary key generate\n  granary key generate ci.pem",
		RunE: func(command *cobra.Command, args []string) error {
			path, err := keyOrDefault(args)
			if err != nil {
				return err
			}
			public, err := signatures.Generate(path)
			if err != nil {
				return err
			}
			return report(command, keyDescription{public.ID(), string(public.PEM()), path}, func(out io.Writer) {
				fmt.Fprintf(out, "Made the key %s\nKeep %s secret, and back it up. List %[2]s.pub with `granary key set IDENTITY --add`.\n",
					public.ID(), path)
			})
		},
	}
}

func keyPublic(*connection) *cobra.Command {
	return &cobra.Command{
		Use:     "public [KEY]",
		Short:   "Print the public half of a key file or a KMS key",
		Args:    cobra.MaximumNArgs(1),
		Example: "  granary key public > dev1.pub\n  granary key public awskms:///alias/releases",
		RunE: func(command *cobra.Command, args []string) error {
			location, err := keyOrDefault(args)
			if err != nil {
				return err
			}
			public, err := signatures.LoadPublic(command.Context(), location)
			if err != nil {
				return err
			}
			return report(command, keyDescription{ID: public.ID(), Public: string(public.PEM())}, func(out io.Writer) {
				fmt.Fprintf(out, "%s", public.PEM())
			})
		},
	}
}

func readKeyList(command *cobra.Command, c *connection, identity string) (*index.KeyList, error) {
	if err := index.CheckIdentity(identity); err != nil {
		return nil, err
	}
	reader, err := c.client(command)
	if err != nil {
		return nil, err
	}
	return reader.KeyList(command.Context(), identity)
}

func printKeyList(out io.Writer, list *index.KeyList) {
	fmt.Fprintf(out, "Key list %d of %s in %s (%s)\n", list.Number, list.Identity, list.Index, list.Digest())
	if !list.HasKeys() {
		fmt.Fprintln(out, "It has no keys, and requires no signatures.")
		return
	}
	fmt.Fprintf(out, "Signatures needed: %d on each file, %d on a change to the list or a transfer\n", list.PerFile, list.Threshold)
	for _, key := range list.Keys {
		fmt.Fprintf(out, "%s\t%s\t%s\n", key.ID(), key.Algorithm, key.Holder)
	}
}

func keyShow(c *connection) *cobra.Command {
	return &cobra.Command{
		Use:     "show IDENTITY",
		Short:   "Print an identity's key list, checked against the signed head",
		Args:    cobra.ExactArgs(1),
		Example: "  granary key show acme",
		RunE: func(command *cobra.Command, args []string) error {
			list, err := readKeyList(command, c, args[0])
			if err != nil {
				return err
			}
			if list == nil {
				return fmt.Errorf("%s lists no keys in %s; see `granary key set --help`", args[0], c.index)
			}
			return report(command, list, func(out io.Writer) { printKeyList(out, list) })
		},
	}
}

func keySet(c *connection) *cobra.Command {
	command := &cobra.Command{
		Use:   "set IDENTITY",
		Short: "List an identity's keys, and require signatures by them",
		Args:  cobra.ExactArgs(1),
		Long: `List an identity's keys in an index, or change the list. What no flag names stays.

One of its own keys signs the first list. Each later one must be signed by the
threshold of the list before, and nobody can waive that: list a spare key.`,
		Example: `  granary key set acme --add dev1=dev1.pub --add dev2=dev2.pub
  granary key set acme --threshold 2
  granary key set acme --remove dev2 --add dev3=dev3.pub --collect change.json --sign-only`,
	}
	var edit signatures.ListEdit
	flags := command.Flags()
	keys := addSigningFlags(command).addCollect(command).addSignOnly(command)
	flags.StringArrayVar(&edit.Add, "add", nil, "list a key, given as `[HOLDER=]FILE` or a KMS URI; may be repeated")
	flags.StringArrayVar(&edit.Remove, "remove", nil, "take off a `holder`'s keys, or the key whose ID starts so; may be repeated")
	threshold := flags.Int("threshold", 0, "keys that must sign a change to the list or a transfer (at first, 1)")
	perFile := flags.Int("per-file", 0, "keys that must sign each file; 0 requires none (at first, 1)")
	command.RunE = func(command *cobra.Command, args []string) error {
		edit.Threshold = ifGiven(command, "threshold", *threshold)
		edit.PerFile = ifGiven(command, "per-file", *perFile)
		return changeKeys(command, c, keys, args[0], edit)
	}
	return command
}

func keyDrop(c *connection) *cobra.Command {
	command := &cobra.Command{
		Use:     "drop IDENTITY",
		Short:   "End an identity's requirement of signatures; its threshold must sign this",
		Args:    cobra.ExactArgs(1),
		Example: "  granary key drop acme --key dev1.pem --key dev2.pem",
	}
	keys := addSigningFlags(command).addCollect(command).addSignOnly(command)
	command.RunE = func(command *cobra.Command, args []string) error {
		return changeKeys(command, c, keys, args[0], signatures.ListEdit{Drop: true})
	}
	return command
}

func changeKeys(command *cobra.Command, c *connection, keys *signingFlags, identity string, edit signatures.ListEdit) error {
	signer, err := keys.open(command)
	if err != nil {
		return err
	}
	present, err := readKeyList(command, c, identity)
	if err != nil {
		return err
	}
	next, err := signer.NextList(command.Context(), c.index, identity, present, edit)
	switch {
	case err != nil:
		return err
	case next == nil:
		return reportReceipt(command, &client.Receipt{Index: c.index}, "")
	}
	if err := signer.Save(); err != nil {
		return err
	}
	if keys.only {
		return keys.reportCollected(command)
	}
	receipt, err := callAPI[*client.Receipt](command, c, http.MethodPost, client.IndexPath(c.index, "keys"), next)
	if index.CodeOf(err) == index.SignatureRequired {
		return fmt.Errorf("%w; give --key for each, or gather them from several people with --collect FILE", err)
	} else if err != nil {
		return err
	}
	if unsigned, err := listUnsigned(command, c, identity); err == nil && len(unsigned) > 0 && next.PerFile > 0 {
		notify(command, fmt.Sprintf("warning: %d earlier releases lack signatures by these keys, and clients take them only from a lockfile; "+
			"sign them with `granary key sign --identity %s`", len(unsigned), identity))
	}
	return report(command, receipt, func(out io.Writer) { printKeyList(out, next) })
}

func listUnsigned(command *cobra.Command, c *connection, identity string) ([]api.SignedRelease, error) {
	unsigned, err := callAPI[api.Unsigned](command, c, http.MethodGet,
		client.IndexPath(c.index, "unsigned?identity="+url.QueryEscape(identity)), nil)
	return unsigned.Releases, err
}

func keySign(c *connection) *cobra.Command {
	command := &cobra.Command{
		Use:   "sign (NAME VERSION | --identity IDENTITY)",
		Short: "Sign releases that are already in the index",
		Long: `Sign one release, or all of an identity's that lack signatures by its present keys.

This vouches for the files as the index has them, so look at --dry-run first, and
be sure that they are yours.`,
		Example: "  granary key sign acme/json 1.2.0\n  granary key sign --identity acme --dry-run",
	}
	keys := addSigningFlags(command)
	identity := command.Flags().String("identity", "", "sign what this `identity` has left unsigned")
	dryRun := command.Flags().Bool("dry-run", false, "only list the releases")
	command.RunE = func(command *cobra.Command, args []string) (err error) {
		var wanted []api.SignedRelease
		switch {
		case len(args) == 2 && *identity == "":
			wanted = []api.SignedRelease{{Name: args[0], Version: args[1]}}
		case len(args) == 0 && *identity != "":
			wanted, err = listUnsigned(command, c, *identity)
		default:
			err = errors.New("give either NAME and VERSION, or --identity")
		}
		verb := "Would sign"
		if err == nil && !*dryRun {
			verb = "Signed"
			err = signReleased(command, c, keys, wanted)
		}
		if err != nil {
			return err
		}
		return report(command, api.Signing{Releases: wanted}, func(out io.Writer) {
			if len(wanted) == 0 {
				fmt.Fprintln(out, "Nothing to sign in", c.index)
			}
			for _, release := range wanted {
				fmt.Fprintln(out, verb, release.Name, release.Version)
			}
		})
	}
	return command
}

// signReleased fills in the signatures of some releases, and sends them.
func signReleased(command *cobra.Command, c *connection, keys *signingFlags, releases []api.SignedRelease) error {
	const perCommit = 200
	signer, err := keys.open(command)
	if err != nil {
		return err
	}
	reader, err := c.client(command)
	if err != nil {
		return err
	}
	for i, release := range releases {
		if release.Format != "" {
			release.Name = release.Format + ":" + release.Name
		}
		releases[i], err = signer.SignReleased(command.Context(), reader, release.Name, release.Version)
		if err != nil {
			return err
		}
	}
	for part := range slices.Chunk(releases, perCommit) {
		_, err := callAPI[client.Receipt](command, c, http.MethodPost, client.IndexPath(c.index, "sign"), api.Signing{Releases: part})
		if err != nil {
			return err
		}
	}
	return nil
}
