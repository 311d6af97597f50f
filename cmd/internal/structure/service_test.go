package structure

import (
	"maps"
	"os"
	"path"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/granary/granary/cmd/internal/e2e"
)

// owners is the one package that names each SQL table, under publisher/internal.
var owners = map[string]string{
	"auth/access":       "index_rights",
	"auth/audit":        "audit",
	"auth/logindb":      "logins tickets",
	"auth/memberdb":     "identities members invitations",
	"auth/ratelimit":    "rate_counters",
	"auth/readonly":     "switches",
	"auth/trusted":      "trusted_publishers",
	"auth/userdb":       "users tokens factors sign_ons",
	"http/web":          "forms",
	"ops/delivery":      "hook_cursors",
	"ops/mirrors":       "mirrors",
	"read/upstream":     "upstream_secrets upstream_documents upstream_files upstream_changes",
	"storage/catalog":   "index_cursors packages dependencies blob_uses dropped_blobs",
	"storage/cluster":   "refs",
	"storage/sequencer": "audited_roots",
	"storage/staging":   "staged_files",
	"write/approval":    "questions votes",
	"write/indexes":     "rule_reasons",
	"write/registry":    "private_marks",
	"write/transaction": "transactions transaction_manifests",
}

var (
	tableMade  = regexp.MustCompile(`(?i)CREATE TABLE (\w+)`)
	tableNamed = regexp.MustCompile(`\b(?:FROM|INTO|UPDATE|JOIN)\s+(\w+)|^(\w+)(?: \w)? WHERE `)
)

func TestOnePackageOwnsEachTable(t *testing.T) {
	const service = "publisher/internal/"
	ownerOf := map[string]string{}
	for owner, tables := range owners {
		for table := range strings.FieldsSeq(tables) {
			ownerOf[table] = service + owner
		}
	}
	unused := maps.Clone(ownerOf)
	for file, texts := range readCode(t, os.DirFS(e2e.Root())) {
		for _, text := range texts {
			if made := tableMade.FindStringSubmatch(text); made != nil && path.Ext(file) == ".sql" && ownerOf[made[1]] == "" {
				t.Errorf("%s makes the table %s; give it an owner here", file, made[1])
			}
			if path.Ext(file) != ".go" {
				continue
			}
			for _, named := range tableNamed.FindAllStringSubmatch(text, -1) {
				table := named[1] + named[2]
				if owner := ownerOf[table]; owner == path.Dir(file) {
					delete(unused, table)
				} else if owner != "" {
					t.Errorf("%s names the table %s; call a function of %s", file, table, owner)
				}
			}
		}
	}
	for table, owner := range unused {
		t.Errorf("%s does not use its table %s", owner, table)
	}
}

func TestTheSequencerKnowsNoCluster(t *testing.T) {
	checked := 0
	for file, texts := range readCode(t, os.DirFS(e2e.Root())) {
		if path.Dir(file) != "publisher/internal/storage/sequencer" {
			continue
		}
		checked++
		if i := slices.IndexFunc(texts, regexp.MustCompile(`(?i)cluster|bucket|postgres|storage/(local|layout)`).MatchString); i >= 0 {
			t.Errorf("%s has %q; leave that to the backend", file, texts[i])
		}
	}
	if checked == 0 {
		t.Fatal("the sequencer has moved")
	}
}
