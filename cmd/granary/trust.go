package main

import (
	"fmt"
	"io"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/granary/granary/publisher"
	"github.com/granary/granary/publisher/api"
)

func init() { register(operatingGroup, trustCommand) }

func trustCommand() *cobra.Command {
	command := &cobra.Command{
		Use:     "trust",
		Short:   "Show the registry's trust roots, or replace its keys",
		Example: "  granary trust show --data /var/lib/granary",
		Args:    cobra.NoArgs, RunE: func(command *cobra.Command, _ []string) error { return command.Help() },
	}
	command.AddCommand(trustShowCommand(), trustRotateCommand())
	return command
}

func trustShowCommand() *cobra.Command {
	command := &cobra.Command{
		Use:     "show",
		Short:   "List the trust roots, and say where each key is",
		Example: "  granary trust show --data /var/lib/granary",
		Args:    cobra.NoArgs,
	}
	config := addServiceFlags(command)
	addJSONFlag(command)
	command.RunE = func(command *cobra.Command, _ []string) error {
		trust, err := publisher.ShowTrust(command.Context(), *config)
		if err != nil {
			return err
		}
		return printTrust(command, trust)
	}
	return command
}

func trustRotateCommand() *cobra.Command {
	command := &cobra.Command{
		Use:   "rotate",
		Short: "Issue the next trust root, with new online or root keys; also while serving",
		Long: "Issue the next trust root, and sign every index under it. Clients and mirrors follow by themselves.\n" +
			"Without flags it replaces the online keys. A key is given as a PEM file or the URI of a key in a KMS.",
		Example: "  granary trust rotate --data /var/lib/granary\n" +
			"  granary trust rotate --root-keys 3 --threshold 2 --offline /media/keys\n" +
			"  granary trust rotate --renew --sign-with first.key --sign-with second.key",
		Args: cobra.NoArgs,
	}
	config := addServiceFlags(command)
	flags := command.Flags()
	var rotation publisher.Rotation
	flags.BoolVar(&rotation.Online, "online", false, "replace the head key and the commit key")
	flags.StringVar(&rotation.HeadKey, "head-key", "", "sign heads with this `key` from now on")
	root := flags.Bool("root", false, "replace the root keys with one new key")
	flags.IntVar(&rotation.Generate, "root-keys", 0, "replace the root keys with this `number` of new keys")
	flags.StringArrayVar(&rotation.RootKeys, "root-key", nil, "replace the root keys with this `key`; may be repeated. A file stays offline")
	flags.IntVar(&rotation.Threshold, "threshold", 0, "`number` of the new root keys that must sign the root after this (default 1)")
	flags.StringVar(&rotation.Offline, "offline", "", "write new root keys to this `folder`, and keep none with the service")
	flags.StringArrayVar(&rotation.SignWith, "sign-with", nil, "a present root `key` that the service does not hold; may be repeated")
	renew := flags.Bool("renew", false, "keep every key, and only extend the root's life")
	for _, changing := range []string{"online", "head-key", "root", "root-keys", "root-key"} {
		command.MarkFlagsMutuallyExclusive("renew", changing)
	}
	addJSONFlag(command)
	command.RunE = func(command *cobra.Command, _ []string) error {
		if *root && rotation.Generate+len(rotation.RootKeys) == 0 {
			rotation.Generate = 1
		}
		if !*renew && rotation.HeadKey == "" && rotation.Generate+len(rotation.RootKeys) == 0 {
			rotation.Online = true
		}
		trust, err := publisher.Rotate(command.Context(), *config, rotation)
		if err != nil {
			return err
		}
		if rotation.Offline != "" && rotation.Generate > 0 {
			notify(command, "The only copies of the new root keys are in "+rotation.Offline+". Without them, no further root can be issued.")
		}
		return printTrust(command, trust)
	}
	return command
}

func printTrust(command *cobra.Command, trust api.Trust) error {
	return report(command, trust, func(out io.Writer) {
		fmt.Fprintln(out, "ROOT\tFINGERPRINT\tFROM\tUNTIL\tTHRESHOLD\tNEW KEYS")
		for _, root := range trust.Roots {
			fmt.Fprintf(out, "%d\t%s\t%s\t%s\t%d\t%s\n", root.Number, root.Fingerprint, root.Time.Format(time.DateOnly),
				root.Expires.Format(time.DateOnly), root.Threshold, strings.Join(root.Replaced, ", "))
		}
		fmt.Fprintln(out, "\nKEY\tFILE\tPLACE")
		for _, key := range trust.Keys {
			fmt.Fprintf(out, "%s\t%s\t%s\n", key.Role, key.File, key.Place)
		}
		if len(trust.Indexes) > 0 {
			fmt.Fprintln(out)
			printIndexHeads(out, trust.Indexes)
		}
	})
}
