// Package api holds the bodies of the service's JSON API, for programs that call it.
// Those of writes to an index are in package client, which compilers import.
// /api/openapi.json describes the routes.
package api

// Version answers which version is the latest, or came before another.
type Version struct {
	Index   string `json:"index"`
	Format  string `json:"format"`
	Name    string `json:"name"`
	Version string `json:"version"`
}
