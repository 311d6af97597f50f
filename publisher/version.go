package publisher

import "runtime/debug"

// release is set by the linker in a release archive.
var release string

// Version is granary's version: that of the release, else the one that Go derives from git.
func Version() string {
	if info, found := debug.ReadBuildInfo(); found && release == "" {
		return info.Main.Version
	}
	return release
}
