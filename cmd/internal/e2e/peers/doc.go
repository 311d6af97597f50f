// Package peers measures granary beside Verdaccio, devpi and nginx, on loopback:
//
//	go test ./cmd/internal/e2e/peers -bench Peers -benchtime 1x -timeout 30m
//
// It needs verdaccio, devpi-server, devpi-init, nginx and wrk on PATH. The flags
// -rounds, -scale and -reading set its length.
package peers
