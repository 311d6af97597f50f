package index_test

import (
	"slices"
	"testing"
	"time"

	"github.com/granary/granary/index"
	"github.com/granary/granary/signer"
)

func newKey() *signer.Key { return must(signer.GenerateKey()) }

// listing is the operation that follows an identity's list with one of some keys, signed by others.
func listing(state index.State, identity string, threshold, perFile int, keys []*signer.Key, signers ...*signer.Key) index.Op {
	old := must(state.KeyList(identity))
	list := &index.KeyList{
		Index: "main", Identity: identity, Number: 1, Previous: old.Digest(), Time: time.Unix(1e9, 0).UTC(),
		Threshold: threshold, PerFile: perFile,
	}
	if old != nil {
		list.Number = old.Number + 1
	}
	for _, key := range keys {
		list.Keys = append(list.Keys, index.MaintainerKey{PublicKey: key.Public()})
	}
	list.Signatures = must(list.Statement().Sign(signers...))
	return index.Op{Kind: index.SetKeys, By: "admin", Owner: identity, Keys: list}
}

func signed(line string, keys ...*signer.Key) index.Op {
	op := parseOp(line)
	file := &op.Release.Files[0]
	file.Signatures = must(index.SignRelease(rulesOf(op), op.Name, op.Release, keys...))[file.Name]
	return op
}

func TestKeyListsFormAChain(t *testing.T) {
	a, b, c := newKey(), newKey(), newKey()
	both, third := []*signer.Key{a, b}, []*signer.Key{c}
	state := firstChange(index.Settings{})
	wantCode(t, "a first list that none of its keys signed", state, listing(state, "acme", 2, 1, both, c), index.SignatureRequired)
	wantCode(t, "a threshold above the keys", state, listing(state, "acme", 3, 1, both, a), index.Invalid)
	wantCode(t, "one key twice", state, listing(state, "acme", 2, 1, []*signer.Key{a, a}, a), index.Invalid)
	fresh, first := listing(state, "acme", 1, 1, third, c), listing(state, "acme", 2, 1, both, a)
	state = after(t, state, first)

	wantCode(t, "the same list again", state, first, "")
	wantCode(t, "starting afresh", state, fresh, index.Conflict)
	wantCode(t, "signed by its own key", state, listing(state, "acme", 1, 1, third, c), index.SignatureRequired)
	wantCode(t, "signed twice by one key", state, listing(state, "acme", 1, 1, third, a, a), index.SignatureRequired)
	wantCode(t, "dropped by one key", state, listing(state, "acme", 0, 0, nil, b), index.SignatureRequired)
	elsewhere := listing(state, "acme", 0, 0, nil, a, b)
	elsewhere.Keys.Index = "staging"
	wantCode(t, "another index's list", state, elsewhere, index.Invalid)

	state = after(t, state, listing(state, "acme", 1, 1, third, a, b))
	wantCode(t, "the first list replayed", state, first, index.Conflict)
	wantCode(t, "a release by a removed key", state, signed("publish generic acme/a 1.0.0 f=one", a), index.SignatureRequired)
	state = after(t, state, listing(state, "acme", 0, 0, nil, c), parseOp("publish generic acme/a 1.0.0 f=one"))
	stored := must(index.ParseKeyList(must(must(state.KeyList("acme")).Marshal())))
	if err := stored.CheckChain(); err != nil || stored.Numbered(1).Digest() != first.Keys.Digest() {
		t.Errorf("the stored chain does not lead back to the first list: %v", err)
	}
	if stored.Earlier[0].Threshold = 1; stored.CheckChain() == nil {
		t.Error("a changed earlier list passes")
	}
}

func TestEveryNewFileNeedsSignatures(t *testing.T) {
	a, b := newKey(), newKey()
	old := parseOp("publish pypi acme 1.0 old=one")
	state := after(t, firstChange(index.Settings{Volatile: true}), old)
	state = after(t, state, listing(state, "acme", 1, 2, []*signer.Key{a, b}, a))
	wantCode(t, "repeating a release from before", state, old, "")
	for _, line := range []string{"publish pypi acme 2.0 f=one", "publish pypi acme 1.0 added=one", "publish pypi acme 1.0 old=replaced"} {
		wantCode(t, line, state, parseOp(line), index.SignatureRequired)
		wantCode(t, line+", one key twice", state, signed(line, a, a, newKey()), index.SignatureRequired)
		wantCode(t, line+", signed", state, signed(line, a, b), "")
		if _, err := state.Rehearse(signed(line, a)); err != nil {
			t.Errorf("one signature should do before a vote: %v", err)
		}
	}
	for name, spoil := range map[string]func(*index.Op){
		"name":         func(op *index.Op) { op.Name = "acme/b" },
		"format":       func(op *index.Op) { op.Format = "gren" },
		"version":      func(op *index.Op) { op.Version, op.Release.Version = "1.0.1", "1.0.1" },
		"dependencies": func(op *index.Op) { op.Release.Dependencies = []index.Dependency{{Name: "acme/b"}} },
		"digest":       func(op *index.Op) { op.Release.Files[0].SHA256 = index.Sum(nil) },
		"file's name":  func(op *index.Op) { op.Release.Files[0].Name = "g" },
		"role":         func(op *index.Op) { op.Release.Files[0].Role = index.Readme },
		"README": func(op *index.Op) {
			op.Release.Files = append(op.Release.Files, index.File{Name: "R", Role: index.Readme, SHA256: index.Sum(nil)})
		},
		"payload type": func(op *index.Op) {
			statement := index.FileStatement(rulesOf(*op), op.Name, op.Release, op.Release.Files[0])
			statement.Type = index.VoteStatement("", "", "", "").Type
			op.Release.Files[0].Signatures = must(statement.Sign(a, b))
		},
	} {
		op := signed("publish generic acme/a 1.0.0 f=one", a, b)
		spoil(&op)
		wantCode(t, "another "+name, state, op, index.SignatureRequired)
	}

	sign := parseOp("sign pypi acme 1.0")
	sign.Signed = must(index.SignRelease(rulesOf(old), "acme", old.Release, newKey()))
	wantCode(t, "signing with an unlisted key", state, sign, index.SignatureRequired)
	sign.Signed = must(index.SignRelease(rulesOf(old), "acme", old.Release, a, b))
	state = after(t, state, sign)
	release := must(state.Record(index.IDOf(rulesOf(old), "acme"))).Releases[0]
	err := must(state.KeyList("acme")).CheckFile(rulesOf(old), "acme", release, release.Files[0], 2)
	if err != nil || must(state.Apply(sign))[0] {
		t.Errorf("signing an old release once should do: %v", err)
	}
}

func TestAPackageLeavesOnlyWithSignatures(t *testing.T) {
	a, b, taker := newKey(), newKey(), newKey()
	state := after(t, firstChange(index.Settings{Volatile: true}), parseOp("publish generic acme/a 1.0.0 f=one"))
	state = after(t, state, listing(state, "acme", 2, 1, []*signer.Key{a, b}, a), listing(state, "strict", 1, 1, []*signer.Key{taker}, taker))
	transfer := func(to string, keys ...*signer.Key) index.Op {
		op := parseOp("transfer generic acme/a " + to)
		record := must(state.Record(index.IDOf(rulesOf(op), op.Name)))
		_, statement := record.NextTransfer("main", to, must(state.KeyList(record.Owner)))
		op.Owner, op.Signatures = record.Owner, must(statement.Sign(keys...))
		return op
	}
	redirected, promoted := transfer("other", a, b), parseOp("publish generic acme/new 1.0.0 f=one")
	redirected.To, promoted.Owner, promoted.From = "thief", "thief", "staging"
	for name, op := range map[string]index.Op{
		"below the threshold": transfer("other", a), "to another": redirected, "without the taker's key": transfer("strict", a, b),
		"deleting it whole": parseOp("delete generic acme/a"), "promoting its name under another owner": promoted,
	} {
		wantCode(t, name, state, op, index.SignatureRequired)
	}
	wantCode(t, "with the taker's key", state, transfer("strict", a, b, taker), "")
	away := transfer("other", a, b)
	state = after(t, state, away)
	state = after(t, state, transfer("acme", a))
	wantCode(t, "the first transfer replayed", state, away, index.SignatureRequired)
}

// These bytes are those of docs/format-signatures.md, and must never change.
func TestSignedBytes(t *testing.T) {
	const digest = "7692c3ad3540bb803c020b3aee66cd8887123234ea0c6e7143c0add73ff431ed"
	op := parseOp("publish generic acme/json 1.2.0 f.tar.gz=one")
	op.Release.Dependencies = []index.Dependency{{Name: "acme/core", Range: ">=7.0.0 <8.0.0"}}
	file := `{"format":"generic","name":"acme/json","version":"1.2.0","dependencies":[{"name":"acme/core","range":">=7.0.0 <8.0.0"}],` +
		`"file":"f.tar.gz","sha256":"` + digest + `"}`
	list := &index.KeyList{
		Index: "main", Identity: "acme", Number: 2, Previous: digest, Time: time.Unix(1e9, 0).UTC(), Threshold: 1, PerFile: 1,
		Keys:    []index.MaintainerKey{{Holder: "ada", PublicKey: signer.PublicKey{Algorithm: "ed25519", Public: []byte("key")}}},
		Earlier: []index.KeyList{{}},
	}
	keys := `{"index":"main","identity":"acme","number":2,"previous":"` + digest + `","time":"2001-09-09T01:46:40Z",` +
		`"threshold":1,"perFile":1,"keys":[{"holder":"ada","algorithm":"ed25519","public":"a2V5"}]}`
	transfer := `{"index":"main","format":"npm","name":"a","number":1,"from":"acme","to":"b","keys":"` + digest + `"}`
	vote := `{"question":"q1","subject":"` + digest + `","voter":"ada","choice":"+1"}`
	handover := index.Handover{From: "acme", To: "b", Keys: digest}
	for want, got := range map[string]index.Statement{
		"file+json " + file:         index.FileStatement(rulesOf(op), op.Name, op.Release, op.Release.Files[0]),
		"keys+json " + keys:         list.Statement(),
		"transfer+json " + transfer: index.TransferStatement("main", &index.Record{Format: "npm", Name: "a"}, 1, handover),
		"vote+json " + vote:         index.VoteStatement("q1", digest, "ada", index.PlusOne),
	} {
		if got := got.Type + " " + string(got.Payload); got != "application/vnd.granary."+want {
			t.Errorf("got  %s\nwant %s", got, want)
		}
	}
	subject := `{"index":"main","kind":"publish","format":"generic","name":"acme/json","version":"1.2.0","by":"admin","owner":"acme",` +
		`"files":[` + file + `]}`
	if op.Subject("main", rulesOf(op)) != index.Sum([]byte(subject)) {
		t.Error("the subject is not the digest of", subject)
	}
}

func FuzzKeyListChain(f *testing.F) {
	keys, state := []*signer.Key{newKey()}, firstChange(index.Settings{})
	for range 3 {
		must(state.Apply(listing(state, "acme", 1, 1, keys, keys...)))
		state = nextChange(state)
		f.Add(must(must(state.KeyList("acme")).Marshal()))
	}
	f.Add([]byte(`{"identity":"acme","number":9,"earlier":[{}],"keys":[{}]}`))
	f.Fuzz(func(t *testing.T, data []byte) {
		list, err := index.ParseKeyList(data)
		if err != nil || list.CheckChain() != nil {
			return
		}
		if slices.ContainsFunc(list.Earlier, func(l index.KeyList) bool { return list.Numbered(l.Number+1).Previous != l.Digest() }) {
			t.Error("a chain that passes has a broken link")
		}
	})
}

func BenchmarkPublishUnderRules(b *testing.B) {
	key := newKey()
	for name, keys := range map[string][]*signer.Key{"untouched": nil, "signed": {key}} {
		b.Run(name, func(b *testing.B) {
			state := firstChange(index.Settings{Approvals: []index.ApprovalRule{twoPeople(index.ActionRevoke)}})
			if keys != nil {
				must(state.Apply(listing(state, "acme", 1, 1, keys, key)))
			}
			op := signed("publish generic acme/a 1.0.0 f=one", keys...)
			for b.Loop() {
				must(nextChange(state).Apply(op))
			}
		})
	}
}
