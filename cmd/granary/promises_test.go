package main

import (
	"bytes"
	"encoding/json"
	"flag"
	"fmt"
	"net/http/httptest"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/granary/granary/publisher"
)

var record = flag.Bool("record", false, "add what is new to the files in testdata, once nothing in them is gone")

func eachCommand(command *cobra.Command, visit func(*cobra.Command)) {
	visit(command)
	for _, child := range command.Commands() {
		eachCommand(child, visit)
	}
}

// keep fails if anything promised is gone, or if something new is not yet promised.
func keep(t *testing.T, file string, promised, present []string, content []byte) {
	t.Helper()
	for _, item := range promised {
		if !slices.Contains(present, item) {
			t.Errorf("%s is promised in %s, and is gone or changed", item, file)
		}
	}
	if *record && !t.Failed() {
		if err := os.WriteFile(file, content, 0o644); err != nil {
			t.Fatal(err)
		}
		return
	}
	for _, item := range present {
		if !slices.Contains(promised, item) {
			t.Errorf("%s is new; promise it with `go test ./cmd/granary -record`", item)
		}
	}
}

func TestNoCommandOrFlagIsRemoved(t *testing.T) {
	var present []string
	eachCommand(rootCommand(), func(command *cobra.Command) {
		present = append(present, command.CommandPath())
		for _, flags := range []*pflag.FlagSet{command.LocalFlags(), command.InheritedFlags()} {
			flags.VisitAll(func(f *pflag.Flag) { present = append(present, command.CommandPath()+" --"+f.Name) })
		}
	})
	slices.Sort(present)
	file := filepath.Join("testdata", "commands.txt")
	promised, _ := os.ReadFile(file) // without it, everything is new
	lines := strings.FieldsFunc(string(promised), func(r rune) bool { return r == '\n' || r == '\r' })
	keep(t, file, lines, present, []byte(strings.Join(present, "\n")+"\n"))
}

func TestEveryCommandHasHelpWithAnExample(t *testing.T) {
	eachCommand(rootCommand(), func(command *cobra.Command) {
		if command.Short == "" || !strings.Contains(command.Example, command.CommandPath()) {
			t.Errorf("%s lacks a summary, or an example of itself", command.CommandPath())
		}
	})
}

func TestCompletionsAreWrittenForEachShell(t *testing.T) {
	complete := func(args ...string) string {
		var out strings.Builder
		root := rootCommand()
		root.SetArgs(args)
		root.SetOut(&out)
		if err := root.Execute(); err != nil {
			t.Fatal(err)
		}
		return out.String()
	}
	for _, shell := range []string{"bash", "zsh", "fish", "powershell"} {
		if script := complete("completion", shell); !strings.Contains(script, "granary") {
			t.Errorf("the script for %s is %q", shell, script)
		}
	}
	if got := complete("__complete", "publish", "--dr"); !strings.HasPrefix(got, "--dry-run") {
		t.Errorf("--dr completes to %q", got)
	}
}

type schema struct {
	Ref        string `json:"$ref"`
	Type       json.RawMessage
	Items      *schema
	Properties map[string]schema
	Required   []string
}

type body struct {
	Content map[string]struct{ Schema schema }
}

type openAPI struct {
	Paths map[string]map[string]struct {
		OperationID string
		Parameters  []struct {
			Name, In string
			Required bool
		}
		RequestBody body
		Responses   map[string]body
	}
	Components struct{ Schemas map[string]schema }
}

// facts lists what a caller may rely on. Names of schemas are not among them.
func facts(t *testing.T, document []byte) (list []string) {
	var api openAPI
	if err := json.Unmarshal(document, &api); err != nil && len(document) > 0 {
		t.Fatal(err)
	}
	var describe func(where string, s schema, input bool, within []string)
	describe = func(where string, s schema, input bool, within []string) {
		if name := strings.TrimPrefix(s.Ref, "#/components/schemas/"); slices.Contains(within, name) {
			return
		} else if name != "" {
			s, within = api.Components.Schemas[name], append(slices.Clip(within), name)
		}
		if list = append(list, where+": "+strings.Join(strings.Fields(string(s.Type)), "")); input && len(s.Properties) > 0 {
			list = append(list, fmt.Sprint(where, " requires only ", s.Required))
		}
		if s.Items != nil {
			describe(where+"[]", *s.Items, input, within)
		}
		for name, property := range s.Properties {
			describe(where+"."+name, property, input, within)
		}
	}
	for path, methods := range api.Paths {
		for method, operation := range methods {
			route := strings.ToUpper(method) + " " + path
			if operation.OperationID != strings.ToLower(operation.OperationID) {
				t.Errorf("%s has the id %s; write it like list-users", route, operation.OperationID)
			}
			list = append(list, route+" as "+operation.OperationID)
			for _, p := range operation.Parameters {
				list = append(list, fmt.Sprint(route, " takes ", p.In, " ", p.Name, ", required: ", p.Required))
			}
			for contentType, content := range operation.RequestBody.Content {
				describe(route+" takes "+contentType, content.Schema, true, nil)
			}
			for contentType, content := range operation.Responses["200"].Content {
				describe(route+" gives "+contentType, content.Schema, false, nil)
			}
		}
	}
	return list
}

func TestNoRouteOrFieldIsRemoved(t *testing.T) {
	service, err := publisher.Open(t.Context(), publisher.Config{Data: t.TempDir(), PolicyFile: filepath.Join("..", "..", "policy.toml")})
	if err != nil {
		t.Fatal(err)
	}
	defer service.Close()
	answer := httptest.NewRecorder()
	service.ServeHTTP(answer, httptest.NewRequest("GET", "/api/openapi.json", nil))
	var document bytes.Buffer
	if err := json.Indent(&document, answer.Body.Bytes(), "", " "); err != nil {
		t.Fatal(err)
	}
	file := filepath.Join("testdata", "openapi.json")
	promised, _ := os.ReadFile(file) // without it, everything is new
	keep(t, file, facts(t, promised), facts(t, document.Bytes()), document.Bytes())
}
