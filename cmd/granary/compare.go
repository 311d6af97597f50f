package main

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/granary/granary/index/client"
	"github.com/granary/granary/index/mirror"
)

func init() { register(operatingGroup, compareCommand) }

func compareCommand() *cobra.Command {
	command := &cobra.Command{
		Use:   "compare URL URL...",
		Short: "Check that services, mirrors and static hosts show one history",
		Long: `Check that services, mirrors and static hosts show one history. A host that only lags passes.

With --json, a fork comes with the two signed heads that prove it.`,
		Example: "  granary compare https://packages.example.com https://mirror.example.com --trust root-1.json",
		Args:    cobra.MinimumNArgs(2),
	}
	trustFile := command.Flags().String("trust", "",
		"`file` with the registry's trust root (default $GRANARY_TRUST, else that of the first host)")
	names := command.Flags().StringArray("index", nil, "compare only this `index`; may be repeated (default all that any host lists)")
	private := command.Flags().Bool("send-token", false, "send GRANARY_TOKEN to every host, for a private --index")
	addJSONFlag(command)
	command.RunE = func(command *cobra.Command, urls []string) error {
		trust, err := readTrust(cmp.Or(*trustFile, os.Getenv("GRANARY_TRUST")))
		if err != nil {
			return err
		}
		hosts := make([]client.Service, len(urls))
		for i, url := range urls {
			hosts[i].URL = strings.TrimRight(url, "/")
			if *private {
				hosts[i].Token = strings.TrimSpace(os.Getenv("GRANARY_TOKEN"))
			}
		}
		sightings, err := mirror.Compare(command.Context(), hosts, *names, trust)
		if err != nil {
			return err
		}
		return reportSightings(command, sightings)
	}
	return command
}

func reportSightings(command *cobra.Command, sightings []*mirror.Sighting) error {
	type result struct {
		Agree bool               `json:"agree"`
		Hosts []*mirror.Sighting `json:"hosts"`
	}
	agree := !slices.ContainsFunc(sightings, func(s *mirror.Sighting) bool {
		return s.Standing != mirror.Newest && s.Standing != mirror.Behind
	})
	err := report(command, result{agree, sightings}, func(out io.Writer) {
		for _, s := range sightings {
			fmt.Fprintf(out, "%s\t%s\tserial %d\t%s", s.Index, s.URL, s.Serial, s.Standing)
			if s.Expired {
				fmt.Fprint(out, ", expired")
			}
			fmt.Fprintln(out, strings.TrimSuffix(": "+s.Problem, ": "))
		}
	})
	if err == nil && !agree {
		err = errors.New("the hosts could not be shown to have one history")
	}
	return err
}
