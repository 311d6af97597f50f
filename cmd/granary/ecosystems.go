package main

import (
	"slices"

	"github.com/granary/granary/cmd/internal/wording"
	"github.com/granary/granary/index/format"
	"github.com/granary/granary/index/format/formats"
)

// This file holds what help texts say of the ecosystems. All of it comes from their list.

var examples = formats.Examples()

// eachFormat returns what some formats say, in the list's order. Those that say "" are left out.
func eachFormat(say func(format.Format, format.Description) string) []string {
	var words []string
	for _, f := range formats.All() {
		if word := say(f, format.Describe(f)); word != "" {
			words = append(words, word)
		}
	}
	return words
}

// exampleName returns FORMAT:NAME for the first format whose example fits.
func exampleName(fits func(format.Format, format.Examples) bool) string {
	for _, f := range formats.All() {
		if own := format.Describe(f).Examples; own.Name != "" && fits(f, own) {
			return f.Name() + ":" + own.Name
		}
	}
	return "FORMAT:NAME"
}

// exampleFormat is the name of a format that has upstreams.
func exampleFormat() string { return upstreamFormats()[0] }

// upstreamFormats lists what --upstream takes.
func upstreamFormats() []string {
	names := eachFormat(func(f format.Format, _ format.Description) string {
		if _, ok := f.(format.Protocol); ok {
			return f.Name()
		}
		return ""
	})
	return append(names, "granary")
}

// listingFormats names the formats whose upstreams list all their packages.
func listingFormats() string {
	return wording.Or(eachFormat(func(f format.Format, description format.Description) string {
		if _, ok := f.(format.Lister); ok {
			return description.Label
		}
		return ""
	}))
}

// packedManifests names the files that mark a project which granary packs.
func packedManifests() string {
	return wording.Or(eachFormat(func(f format.Format, _ format.Description) string {
		if packer, ok := f.(format.Packer); ok {
			return packer.Manifest()
		}
		return ""
	}))
}

// unversionedProjects names the projects that need --version.
func unversionedProjects() string {
	return wording.Or(eachFormat(func(_ format.Format, description format.Description) string { return description.Unversioned }))
}

// archiveTypes names the files that can be published.
func archiveTypes() string {
	var names []string
	for _, f := range formats.All() {
		for _, archive := range format.Describe(f).Archives {
			names = append(names, archive.Name)
		}
	}
	return wording.Or(names)
}

// toolsThat returns the tools that fit, in the list's order.
func toolsThat(fit func(format.Tool) bool) []format.Tool {
	var tools []format.Tool
	for _, f := range formats.All() {
		if toolchain, ok := f.(format.Toolchain); ok {
			tools = append(tools, toolchain.Tools()...)
		}
	}
	return slices.DeleteFunc(tools, func(tool format.Tool) bool { return !fit(tool) })
}

// exampleTool returns a tool that installs and publishes, and the project's file that configures it.
func exampleTool() (name, file string) {
	tool := toolsThat(func(tool format.Tool) bool { return tool.Installs && tool.Publishes })[0]
	return tool.Name, tool.Configure(format.ToolRequest{}).File
}
