package npm

import (
	"encoding/json"
	"regexp"
	"strings"

	"github.com/granary/granary/index"
	"github.com/granary/granary/index/format"
	"github.com/granary/granary/index/text"
)

// The file's name carries the predicate's version, which a packument repeats.
const (
	predicatePrefix  = "https://slsa.dev/provenance/"
	provenanceInfix  = ".provenance-"
	provenanceSuffix = ".json"
)

var predicatePattern = regexp.MustCompile(`^` + regexp.QuoteMeta(predicatePrefix) + `(v[0-9.]{1,8})$`)

type attestation struct {
	PredicateType string          `json:"predicateType"`
	Bundle        json.RawMessage `json:"bundle"`
}

// attest wraps a Sigstore bundle in the document that `npm audit signatures` fetches.
// It checks that the bundle is about this tarball; the signature is for readers to judge.
func attest(pkg *format.Package, sha512 string, bundle []byte) (format.Derived, error) {
	var envelope struct {
		DSSE struct {
			Payload []byte `json:"payload"`
		} `json:"dsseEnvelope"`
	}
	var statement struct {
		PredicateType string `json:"predicateType"`
		Subject       []struct {
			Digest map[string]string `json:"digest"`
		} `json:"subject"`
	}
	refuse := func(why string) (format.Derived, error) {
		return format.Derived{}, index.Errorf(index.Invalid,
			"the provenance of %s %s %s; publish again with --provenance", pkg.Name, pkg.Release.Version, why)
	}
	malformed := json.Unmarshal(bundle, &envelope)
	if malformed == nil {
		malformed = text.CheckJSONValues("", envelope.DSSE.Payload)
	}
	if malformed == nil {
		malformed = json.Unmarshal(envelope.DSSE.Payload, &statement)
	}
	if malformed != nil {
		return refuse("is not a Sigstore bundle with an in-toto statement")
	}
	predicate := predicatePattern.FindStringSubmatch(statement.PredicateType)
	if predicate == nil {
		return refuse("is not SLSA provenance")
	}
	if len(statement.Subject) != 1 || statement.Subject[0].Digest["sha512"] != sha512 {
		return refuse("is about another tarball")
	}
	data, err := json.Marshal(map[string][]attestation{"attestations": {{statement.PredicateType, bundle}}})
	name := fileStem(pkg.Name, pkg.Release.Version) + provenanceInfix + predicate[1] + provenanceSuffix
	return format.Derived{Name: name, Role: index.Provenance, Data: data}, err
}

func predicateOf(fileName string) string {
	version := "v1"
	if i := strings.LastIndex(fileName, provenanceInfix); i >= 0 {
		version = strings.TrimSuffix(fileName[i+len(provenanceInfix):], provenanceSuffix)
	}
	return predicatePrefix + version
}
