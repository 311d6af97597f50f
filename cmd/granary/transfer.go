package main

import (
	"github.com/spf13/cobra"

	"github.com/granary/granary/index"
	"github.com/granary/granary/index/format"
)

func init() { register(publishingGroup, transferCommand) }

func transferCommand() *cobra.Command {
	unscoped := exampleName(func(f format.Format, own format.Examples) bool { return f.Identity(own.Name) == "" })
	command := &cobra.Command{
		Use:     "transfer NAME --to IDENTITY",
		Short:   "Give a package to another identity",
		Example: "  granary transfer " + unscoped + " --to json-team\n  granary transfer acme/json --to json-team --sign",
		Args:    cobra.ExactArgs(1),
	}
	keys := addSigningFlags(command).addSign(command, "sign the transfer, as an identity that lists keys must")
	keys.addCollect(command).addSignOnly(command)
	e := addEditing(command, index.Transfer, func(e *editing, _ []string) (string, error) {
		return "Transferred " + e.edit.Package + " to " + e.edit.To,
			confirm(command, e.yes, "gives "+e.edit.Package+" to "+e.edit.To+", and only its members can give it back")
	})
	command.Flags().StringVar(&e.edit.To, "to", "", "the `identity` to own the package")
	send := command.RunE
	command.RunE = func(command *cobra.Command, args []string) error {
		if err := index.CheckIdentity(e.edit.To); err != nil {
			return index.Errorf(index.Invalid, "--to must name the new owner: %w", err)
		}
		if keys.wanted() {
			if err := signTransfer(command, e, keys, args[0]); err != nil {
				return err
			}
		}
		if keys.only {
			return keys.reportCollected(command)
		}
		return send(command, args)
	}
	return command
}

func signTransfer(command *cobra.Command, e *editing, keys *signingFlags, name string) error {
	signer, err := keys.open(command)
	if err != nil {
		return err
	}
	reader, err := e.client(command)
	if err != nil {
		return err
	}
	e.edit.Signatures, err = signer.SignTransfer(command.Context(), reader, name, e.edit.To)
	if err != nil {
		return err
	}
	return signer.Save()
}
