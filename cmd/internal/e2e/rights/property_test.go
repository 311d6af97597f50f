package rights

import (
	"flag"
	"fmt"
	"math/rand/v2"
	"net/url"
	"slices"
	"strings"
	"testing"

	"github.com/granary/granary/cmd/internal/e2e"
	"github.com/granary/granary/cmd/internal/e2e/sample"
	"github.com/granary/granary/index"
	"github.com/granary/granary/publisher/api"
)

var (
	firstSeed = flag.Uint64("seed", 1, "the first seed of the property test")
	seeds     = flag.Uint64("seeds", 6, "how many seeds it tries")
)

// world is some users, each of whom is victim and rival at once. They share a few bare names.
type world struct {
	*e2e.Service
	t      *testing.T
	random *rand.Rand
	users  []*person
	names  []string
	// outsider is in none of the users' identities.
	outsider *person
	// identities are all that anyone has made.
	identities []string
	secrets    []secret
	versions   int
	bare       int // accepted writes that named no identity
	story      []string
}

// person knows only what they did themselves.
type person struct {
	name, token string
	// packages has, for each name that they have published, the identity that they meant, and a version.
	packages map[string]meant
}

type meant struct{ owner, version string }

type secret struct {
	owner string
	sample.Package
}

func pick[T any](w *world, from []T) T { return from[w.random.IntN(len(from))] }

// private is fixed for each identity and name, as its own members would agree.
func private(owner, name string) bool { return index.Sum([]byte(owner + name))[0] > '4' }

func (w *world) call(p *person, method, path, body string) e2e.Reply {
	reply := e2e.HTTP(w.t, method, w.URL+"/api/v1"+path, p.token, body)
	w.note(p, reply, "%s %s %s", method, path, body)
	return reply
}

func (w *world) note(p *person, reply e2e.Reply, format string, args ...any) {
	w.story = append(w.story, fmt.Sprintf("%s: %s: %.200s", p.name, fmt.Sprintf(format, args...), strings.TrimSpace(reply.String())))
	if reply.Status >= 500 {
		w.fail("the service failed")
	}
}

func (w *world) fail(format string, args ...any) {
	w.t.Fatalf("%s\n%s", fmt.Sprintf(format, args...), strings.Join(w.story, "\n"))
}

// places returns a person's identities, with those that have invited them.
func (w *world) places(p *person) []api.Identity {
	return e2e.JSON[api.Self](w.t, w.API(w.t, p.token, "GET", "/whoami", "")).Identities
}

func (w *world) publish(p *person) {
	name := pick(w, w.names)
	mine, known := p.packages[name]
	query := url.Values{}
	if !known {
		able := slices.DeleteFunc(w.places(p), func(i api.Identity) bool { return i.Role == "reader" })
		if len(able) == 0 {
			return
		}
		chosen := pick(w, able)
		mine.owner = chosen.Name
		query.Set("private", fmt.Sprint(private(mine.owner, name)))
		if joined := slices.DeleteFunc(able, func(i api.Identity) bool { return i.Invited }); len(joined) != 1 || chosen.Invited {
			query.Set("identity", mine.owner)
		}
	} else if w.random.IntN(4) == 0 {
		query = url.Values{"identity": {mine.owner}, "private": {fmt.Sprint(private(mine.owner, name))}}
	}
	w.versions++
	release := npm(name, fmt.Sprintf("1.0.%d", w.versions))
	reply := tryPublish(w.t, w.Service, p.token, release, query.Encode())
	w.note(p, reply, "publish %s %s for %s, with %q", name, release.Version, mine.owner, query.Encode())
	if reply.Status != 200 {
		if !known && query.Has("identity") && private(mine.owner, name) {
			w.fail("someone has a hold on a private name")
		}
		return
	}
	p.packages[name] = meant{mine.owner, release.Version}
	if private(mine.owner, name) {
		w.secrets = append(w.secrets, secret{mine.owner, release})
	}
	w.landed(p, name, "package.publish", !query.Has("identity"))
}

func (w *world) yank(p *person) {
	name := pick(w, w.names)
	mine, known := p.packages[name]
	if !known {
		return
	}
	reply := w.call(p, "POST", "/indexes/main/yank", fmt.Sprintf(`{"package":%q,"version":%q}`, name, mine.version))
	if reply.Status == 200 && strings.Contains(reply.Body, `"changed":true`) {
		w.landed(p, name, "package.yank", true)
	}
}

// landed holds a person's last write against what they meant.
func (w *world) landed(p *person, name, kind string, bare bool) {
	mine, in := p.packages[name], index.Main
	if private(mine.owner, name) {
		in = index.PrivateName(in, mine.owner)
	}
	row := e2e.JSON[api.AuditRows](w.t, w.API(w.t, w.Token, "GET", "/admin/audit?limit=1&user="+p.name+"&type="+kind, "")).Rows[0]
	if row.Index != in || row.Identity != mine.owner || row.Version != mine.version {
		w.fail("%s meant %s %s of %s in %s, and it went to %s in %s", p.name, name, mine.version, mine.owner, in, row.Identity, row.Index)
	}
	if bare {
		w.bare++
	}
}

// handOver has an outsider take a name in public, and give it to an identity that did not ask.
func (w *world) handOver() {
	w.versions++
	release := npm(pick(w, w.names), fmt.Sprintf("1.0.%d", w.versions))
	reply := tryPublish(w.t, w.Service, w.outsider.token, release, "")
	w.note(w.outsider, reply, "publish %s %s", release.Name, release.Version)
	if reply.Status != 200 {
		return
	}
	transfer := fmt.Sprintf(`{"package":%q,"to":%q}`, release.Name, pick(w, w.identities))
	if w.call(w.outsider, "POST", "/indexes/main/transfer", transfer).Status != 200 {
		w.fail("the transfer was refused")
	}
}

func (w *world) step() {
	p, other := pick(w, w.users), pick(w, w.users)
	identity := pick(w, w.identities)
	if own := w.places(p); len(own) > 0 {
		identity = pick(w, own).Name
	}
	member := "/identities/" + identity + "/members/" + other.name
	role := fmt.Sprintf(`{"role":%q}`, pick(w, []string{"reader", "publisher", "publisher", "admin"}))
	switch action := w.random.IntN(21); {
	case action < 9:
		w.publish(p)
	case action < 11:
		w.yank(p)
	case action < 14:
		w.call(p, "PUT", member, role)
	case action < 15:
		w.call(p, "PUT", member+"@example.com", role)
	case action < 16:
		w.call(p, "DELETE", member, "")
	case action < 19:
		w.call(p, "POST", "/invitations/"+identity+"/"+pick(w, []string{"accept", "accept", "decline"}), "")
	case action < 20:
		w.createIdentity(p)
	default:
		w.handOver()
	}
}

// createIdentity gives names that sort before and after the others.
func (w *world) createIdentity(p *person) {
	name := fmt.Sprintf("%c%d-%s", 'a'+w.random.IntN(26), len(w.identities), p.name)
	w.call(p, "POST", "/identities", fmt.Sprintf(`{"name":%q}`, name))
	w.identities = append(w.identities, name)
}

func (w *world) checkSecrets() {
	for _, p := range append(slices.Clone(w.users), &person{name: "anonymous"}) {
		var places []api.Identity
		if p.token != "" {
			places = w.places(p)
		}
		for _, s := range w.secrets {
			if slices.ContainsFunc(places, func(i api.Identity) bool { return i.Name == s.owner }) {
				continue
			}
			indexes := []string{index.Main, index.PrivateName(index.Main, s.owner)}
			for _, place := range places {
				indexes = append(indexes, index.PrivateName(index.Main, place.Name))
			}
			for _, in := range indexes {
				if e2e.HTTP(w.t, "GET", w.URL+"/"+in+"/"+index.BlobPath(index.Sum(s.Data)), p.token, "").Status == 200 {
					w.fail("%s reads %s %s of %s, in %s", p.name, s.Name, s.Version, s.owner, in)
				}
			}
		}
	}
}

func TestWhateverOthersDoAWriteLandsWhereItWasMeant(t *testing.T) {
	t.Parallel()
	s := e2e.Start(t, e2e.Options{Policy: "[rate_limits]\nmails_per_client = 0\nmails_per_address = 0\nlogins_per_client = 0"})
	for seed := *firstSeed; seed < *firstSeed+*seeds; seed++ {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			w := &world{Service: s, t: t, random: rand.New(rand.NewPCG(seed, 0))}
			for i := range 4 {
				p := &person{name: fmt.Sprintf("s%du%d", seed, i), packages: map[string]meant{}}
				p.token = s.User(t, p.name)
				w.users = append(w.users, p)
				w.names = append(w.names, fmt.Sprintf("s%dp%d", seed, i), fmt.Sprintf("s%dq%d", seed, i))
				w.createIdentity(p)
			}
			w.outsider = &person{name: fmt.Sprintf("s%doutsider", seed)}
			w.outsider.token = s.User(t, w.outsider.name)
			w.API(t, w.outsider.token, "POST", "/identities", fmt.Sprintf(`{"name":%q}`, w.outsider.name))
			for range 200 {
				w.step()
			}
			w.checkSecrets()
			if w.bare < 3 || len(w.secrets) < 3 {
				w.fail("only %d bare names and %d private releases were taken, which shows too little", w.bare, len(w.secrets))
			}
		})
	}
}
