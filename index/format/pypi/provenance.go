package pypi

import (
	"encoding/json"

	"github.com/granary/granary/index"
	"github.com/granary/granary/index/format"
)

// provenance is the object of PEP 740.
type provenance struct {
	Version int                 `json:"version"`
	Bundles []attestationBundle `json:"attestation_bundles"`
}

type attestationBundle struct {
	Publisher struct {
		Kind   string   `json:"kind"`
		Claims struct{} `json:"claims"`
	} `json:"publisher"`
	Attestations []json.RawMessage `json:"attestations"`
}

// attest wraps an upload's attestations, if there are any, in a provenance file. It
// checks that they are about this file; the signatures are for readers to judge.
func attest(upload format.Upload) ([]format.Derived, error) {
	refuse := func(why string) ([]format.Derived, error) {
		return nil, index.Errorf(index.Invalid, "the attestations of %s %s; sign the file again, or upload it without them", upload.Name, why)
	}
	var bundle attestationBundle
	bundle.Publisher.Kind = "unverified"
	if err := json.Unmarshal(upload.Claims, &bundle.Attestations); err != nil {
		return refuse("are not a JSON list")
	}
	if len(bundle.Attestations) == 0 {
		return nil, nil
	}
	for _, raw := range bundle.Attestations {
		var attestation struct {
			Envelope struct {
				Statement []byte `json:"statement"`
			} `json:"envelope"`
		}
		var statement struct {
			Subject []struct {
				Digest map[string]index.Digest `json:"digest"`
			} `json:"subject"`
		}
		err := json.Unmarshal(raw, &attestation)
		if err == nil {
			err = json.Unmarshal(attestation.Envelope.Statement, &statement)
		}
		if err != nil {
			return refuse("do not follow PEP 740")
		}
		if len(statement.Subject) != 1 || statement.Subject[0].Digest["sha256"] != upload.SHA256 {
			return refuse("are about another file")
		}
	}
	data, err := json.Marshal(provenance{Version: 1, Bundles: []attestationBundle{bundle}})
	return []format.Derived{{Name: upload.Name + provenanceSuffix, Role: index.Provenance, Data: data}}, err
}
