package main

import (
	"encoding/json"
	"fmt"
	"io"
	"strings"
	"text/tabwriter"
	"unicode"

	"github.com/spf13/cobra"
)

// addJSONFlag gives a command that reports its --json.
func addJSONFlag(command *cobra.Command) {
	command.Flags().Bool("json", false, "print the result as JSON")
}

// report prints a result: as JSON with --json, else as plain writes it. There,
// tabs align columns.
func report[T any](command *cobra.Command, result T, plain func(out io.Writer)) error {
	if asJSON, _ := command.Flags().GetBool("json"); asJSON {
		encoder := json.NewEncoder(command.OutOrStdout())
		encoder.SetEscapeHTML(false)
		encoder.SetIndent("", "  ")
		return encoder.Encode(result)
	}
	var text strings.Builder
	plain(&text)
	columns := tabwriter.NewWriter(command.OutOrStdout(), 0, 0, 2, ' ', 0)
	if _, err := io.WriteString(columns, printable(text.String())); err != nil {
		return err
	}
	return columns.Flush()
}

// notify prints progress or a warning, on standard error.
func notify(command *cobra.Command, message string) {
	fmt.Fprintln(command.ErrOrStderr(), printable(message))
}

// printable keeps what users wrote from steering the terminal.
func printable(text string) string {
	return strings.Map(func(r rune) rune {
		if r != '\n' && r != '\t' && (unicode.IsControl(r) || unicode.Is(unicode.Bidi_Control, r)) {
			return unicode.ReplacementChar
		}
		return r
	}, text)
}

// oneLine keeps users' text from passing for rows of a table.
func oneLine(text string) string { return strings.Join(strings.Fields(text), " ") }
