// Package nginxrules holds the templates of docs/deploy/nginx. Its test fills them in from
// the list of ecosystems, and fails if the shipped files differ. To rewrite those:
//
//	go test ./cmd/internal/nginxrules -record
package nginxrules
