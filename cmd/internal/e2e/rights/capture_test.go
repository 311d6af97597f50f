package rights

import (
	"go/ast"
	"go/parser"
	"go/token"
	"go/types"
	"io/fs"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/granary/granary/cmd/internal/e2e"
	"github.com/granary/granary/cmd/internal/e2e/sample"
	"github.com/granary/granary/publisher/api"
)

func tryPublish(t *testing.T, s *e2e.Service, token string, p sample.Package, query string) e2e.Reply {
	t.Helper()
	return e2e.HTTP(t, "POST", s.URL+"/api/v1/indexes/main/releases?filename="+p.FileName+"&"+query, token, string(p.Data), "Content-Type",
		"application/octet-stream")
}

func want(t *testing.T, reply e2e.Reply, status int, texts ...string) {
	t.Helper()
	for _, text := range append(texts, "") {
		if reply.Status != status || !strings.Contains(reply.Body, text) {
			t.Fatalf("want %d with %q, got %s", status, text, reply)
		}
	}
}

func lands(t *testing.T, reply e2e.Reply, in string) {
	t.Helper()
	want(t, reply, 200, `"index":"`+in+`"`)
}

func npm(name, version string) sample.Package { return sample.Npm(name, version, nil) }

// rivals has dev publish for acme, and mallory be the admin of aaa.
func rivals(t *testing.T) (s *e2e.Service, dev, mallory string) {
	t.Parallel()
	s = e2e.Start(t, e2e.Options{})
	dev, mallory = s.User(t, "dev", "acme=publisher"), s.User(t, "mallory")
	s.As(mallory).Run(t, "granary", "identity", "create", "aaa")
	return s, dev, mallory
}

func TestAnInvitationSteersNothing(t *testing.T) {
	s, dev, mallory := rivals(t)
	lands(t, tryPublish(t, s, dev, npm("billing", "1.0.0"), "private=true"), "main.acme.private")
	lands(t, tryPublish(t, s, mallory, npm("billing", "1.0.0"), "private=true"), "main.aaa.private")
	lands(t, tryPublish(t, s, mallory, npm("guessed", "0.1.0"), "private=true"), "main.aaa.private")
	lands(t, tryPublish(t, s, mallory, npm("taken", "0.1.0"), ""), "main")
	lands(t, tryPublish(t, s, mallory, sample.Wheel("billing", "1.0.0", nil), ""), "main")
	s.As(mallory).Run(t, "granary", "member", "add", "aaa", "dev")

	lands(t, tryPublish(t, s, dev, npm("billing", "1.1.0"), ""), "main.acme.private")
	lands(t, tryPublish(t, s, dev, npm("billing", "1.2.0"), "identity=acme"), "main.acme.private")
	lands(t, tryPublish(t, s, dev, npm("guessed", "1.0.0"), "private=true"), "main.acme.private")
	want(t, tryPublish(t, s, dev, npm("taken", "1.0.0"), ""), 403, "has only been invited")
	lands(t, tryPublish(t, s, dev, npm("taken", "1.0.0"), "private=true"), "main.acme.private")
	lands(t, e2e.HTTP(t, "POST", s.URL+"/api/v1/indexes/main/yank", dev, `{"package":"billing","version":"1.0.0"}`), "main.acme.private")
	if found := s.API(t, dev, "GET", "/search?q=guessed", "") + s.API(t, dev, "GET", "/indexes", ""); strings.Contains(found, "aaa") {
		t.Errorf("an invitation shows up unasked: %s", found)
	}

	// Once it is accepted, the name really is ambiguous.
	s.As(dev).Run(t, "granary", "invitation", "accept", "aaa")
	want(t, tryPublish(t, s, dev, npm("billing", "1.3.0"), ""), 400, "main.aaa.private", "main.acme.private")
	s.As(dev).Fails(t, "main.aaa.private", "granary", "yank", "npm:billing", "1.1.0")
	lands(t, tryPublish(t, s, dev, npm("billing", "1.3.0"), "identity=acme"), "main.acme.private")
	s.As(dev).Run(t, "granary", "yank", "npm:billing", "1.1.0", "--index", "main.acme.private")
}

func TestAnInvitationCountsWhereItsIdentityIsNamed(t *testing.T) {
	s, _, mallory := rivals(t)
	bot := s.User(t, "bot")
	lands(t, tryPublish(t, s, mallory, npm("tool", "1.0.0"), "private=true"), "main.aaa.private")
	s.As(mallory).Run(t, "granary", "member", "add", "aaa", "Bot")

	want(t, tryPublish(t, s, bot, npm("fresh", "1.0.0"), ""), 403, "granary invitation accept aaa")
	lands(t, tryPublish(t, s, bot, npm("@aaa/scoped", "1.0.0"), ""), "main")
	lands(t, tryPublish(t, s, bot, npm("tool", "1.1.0"), "identity=aaa"), "main.aaa.private")
	token := s.As(bot).Run(t, "granary", "token", "create", "--scope", "publish", "--identity", "aaa")
	lands(t, tryPublish(t, s, token, npm("tool", "1.2.0"), ""), "main.aaa.private")
	s.As(bot).Run(t, "granary", "publish", npm("tool", "1.3.0").Save(t), "--index", "main.aaa.private")
	want(t, e2e.HTTP(t, "GET", s.URL+"/main.aaa.private/npm/tool", bot, ""), 200, "1.3.0")
	if owners := e2e.HTTP(t, "GET", s.URL+"/main/npm/@aaa/scoped", "", "", "Npm-Command", "owner").Body; strings.Contains(owners, "bot") ||
		!strings.Contains(owners, "mallory") {
		t.Errorf("strangers are told of an invitation: %s", owners)
	}

	s.As(bot).Run(t, "granary", "invitation", "decline", "aaa")
	want(t, tryPublish(t, s, token, npm("tool", "1.4.0"), ""), 403)
	want(t, e2e.HTTP(t, "GET", s.URL+"/main.aaa.private/npm/tool", bot, ""), 404)
}

func TestNeitherRaisingNorRemovingAMemberRedirectsAWrite(t *testing.T) {
	s, dev, mallory := rivals(t)
	s.As(mallory).Run(t, "granary", "member", "add", "aaa", "dev", "--role", "reader")
	s.As(dev).Run(t, "granary", "invitation", "accept", "aaa")
	lands(t, tryPublish(t, s, mallory, npm("guessed", "0.1.0"), "private=true"), "main.aaa.private")
	s.As(mallory).Run(t, "granary", "member", "set", "aaa", "dev", "--role", "publisher")
	want(t, tryPublish(t, s, dev, npm("guessed", "1.0.0"), "private=true"), 403, "invited")

	lands(t, tryPublish(t, s, dev, npm("billing", "1.0.0"), "private=true"), "main.acme.private")
	s.As(dev).Run(t, "granary", "identity", "create", "own")
	s.Granary(t, "member", "remove", "acme", "dev")
	want(t, tryPublish(t, s, dev, npm("billing", "1.1.0"), ""), 403, "last published billing for the identity acme")
	lands(t, tryPublish(t, s, dev, npm("billing", "1.1.0"), "identity=own"), "main")

	// Nor to another package of that name, which the user published earlier.
	s.Granary(t, "member", "add", "acme", "dev")
	lands(t, tryPublish(t, s, dev, npm("billing", "2.0.0"), "identity=acme"), "main.acme.private")
	s.Granary(t, "member", "remove", "acme", "dev")
	want(t, tryPublish(t, s, dev, npm("billing", "2.0.1"), ""), 403, "last published billing for the identity acme")

	// A package that is transferred is still the same one.
	s.Granary(t, "member", "add", "acme", "dev")
	lands(t, tryPublish(t, s, dev, npm("moved", "1.0.0"), "identity=acme"), "main")
	s.Granary(t, "transfer", "npm:moved", "--to", "own", "--yes")
	s.Granary(t, "member", "remove", "acme", "dev")
	lands(t, tryPublish(t, s, dev, npm("moved", "1.1.0"), ""), "main")
}

func TestAPackageThatAStrangerHandsOverSteersNothing(t *testing.T) {
	s, dev, mallory := rivals(t)
	s.As(dev).Run(t, "granary", "identity", "create", "own")
	lands(t, tryPublish(t, s, dev, npm("billing", "1.0.0"), "identity=acme&private=true"), "main.acme.private")
	for name, gift := range map[string]sample.Package{
		"npm:billing": npm("billing", "0.1.0"), "pypi:billing": sample.Wheel("billing", "0.1.0", nil), "npm:guessed": npm("guessed", "0.1.0"),
	} {
		lands(t, tryPublish(t, s, mallory, gift, ""), "main")
		s.As(mallory).Run(t, "granary", "transfer", name, "--to", "own", "--yes")
	}
	lands(t, tryPublish(t, s, dev, npm("billing", "1.1.0"), ""), "main.acme.private")
	s.As(dev).Run(t, "granary", "yank", "billing", "1.0.0")
	want(t, tryPublish(t, s, dev, npm("guessed", "1.0.0"), "private=true"), 400, "any of acme, own")

	// It is the new owner's all the same, and counts once a member has published it.
	s.As(dev).Run(t, "granary", "yank", "guessed", "0.1.0")
	lands(t, tryPublish(t, s, dev, npm("guessed", "1.0.0"), ""), "main")
	lands(t, tryPublish(t, s, dev, npm("billing", "2.0.0"), "identity=own"), "main")
	want(t, tryPublish(t, s, dev, npm("billing", "2.0.1"), ""), 400, "main.acme.private", "own's in the index main")
}

func TestAStrangersDemandForASecondFactorCostsTheInvitedNothing(t *testing.T) {
	s, dev, mallory := rivals(t)
	s.AddApp(t, mallory)
	lands(t, tryPublish(t, s, mallory, npm("billing", "1.0.0"), "private=true"), "main.aaa.private")
	s.As(mallory).Run(t, "granary", "identity", "edit", "aaa", "--require-second-factor")
	s.As(mallory).Run(t, "granary", "member", "add", "aaa", "dev")
	for _, command := range []string{
		"index list", "search billing --all", "question list", "token create --scope publish", "token list", "whoami",
	} {
		s.As(dev).Run(t, "granary", strings.Fields(command)...)
	}
	for _, path := range []string{"/", "/ui/indexes", "/ui/status", "/ui/search", "/ui/account/identities", "/ui/account/tokens/new"} {
		want(t, e2e.HTTP(t, "GET", s.URL+path, "", "", "Cookie", "granary_session="+dev), 200)
	}
	lands(t, tryPublish(t, s, dev, npm("billing", "1.0.0"), "private=true"), "main.acme.private")
	s.As(dev).Fails(t, "second factor", "granary", "token", "create", "--scope", "publish", "--identity", "aaa")

	s.Granary(t, "member", "add", "aaa", "dev")
	s.As(dev).Run(t, "granary", "index", "list")
	s.Granary(t, "index", "create", "team", "--private", "--base", "main.aaa.private", "--reader", "user:dev")
	s.Granary(t, "index", "show", "team")
}

func TestAnInvitationByAddress(t *testing.T) {
	s, dev, mallory := rivals(t)
	known := s.As(mallory).Run(t, "granary", "member", "add", "aaa", "Dev@example.com", "--json")
	if unknown := s.As(mallory).Run(t, "granary", "member", "add", "aaa", "nobody@example.com", "--json"); known != unknown {
		t.Errorf("the answers tell who has an account: %s and %s", known, unknown)
	}
	if listed := s.API(t, mallory, "GET", "/identities/aaa/members", ""); strings.Contains(listed, `"dev"`) ||
		!strings.Contains(listed, "nobody@example.com") {
		t.Errorf("the members are %s", listed)
	}
	if rows := s.API(t, s.Token, "GET", "/admin/audit?type=member.invite", ""); strings.Contains(rows, "@example.com") ||
		strings.Count(rows, "member.invite") != 2 {
		t.Errorf("the audit log has %s", rows)
	}
	s.As(dev).Run(t, "granary", "invitation", "accept", "aaa")
	s.As(dev).Fails(t, "has no invitation", "granary", "invitation", "accept", "aaa")
	s.As(mallory).Run(t, "granary", "member", "remove", "aaa", "nobody@example.com")
	list := e2e.JSON[api.Members](t, s.API(t, mallory, "GET", "/identities/aaa/members", ""))
	if len(list.Addresses) != 0 || len(list.Members) != 2 || list.Members[0].Invited || list.Members[0].GrantedBy != "mallory" {
		t.Errorf("the members are %+v", list)
	}
}

// cmp.Or evaluates every argument, so a call in it takes effect although a check before it refused.
func TestNothingActsAfterARefusal(t *testing.T) {
	eachSource(t, func(path string, file *ast.File, positions *token.FileSet) {
		ast.Inspect(file, func(node ast.Node) bool {
			or, isCall := node.(*ast.CallExpr)
			if !isCall || types.ExprString(or.Fun) != "cmp.Or" {
				return true
			}
			for _, later := range or.Args[1:] {
				call, isCall := later.(*ast.CallExpr)
				if isCall && len(call.Args) > 0 && slices.Contains([]string{"ctx", "r.Context()"}, types.ExprString(call.Args[0])) {
					t.Errorf("%s: %s runs whatever comes before it", positions.Position(call.Pos()), types.ExprString(call.Fun))
				}
			}
			return true
		})
	})
}

// eachSource parses the service's code, without its tests. path is from the folder publisher.
func eachSource(t *testing.T, visit func(path string, file *ast.File, positions *token.FileSet)) {
	root, positions := filepath.Join(e2e.Root(), "publisher"), token.NewFileSet()
	e2e.Must(t, filepath.WalkDir(root, func(path string, _ fs.DirEntry, err error) error {
		if err != nil || !strings.HasSuffix(path, ".go") || strings.HasSuffix(path, "_test.go") {
			return err
		}
		file, err := parser.ParseFile(positions, path, nil, 0)
		if err == nil {
			visit(filepath.ToSlash(path[len(root)+1:]), file, positions)
		}
		return err
	}))
}
