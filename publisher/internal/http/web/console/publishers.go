package console

import (
	"strings"

	"github.com/granary/granary/index"
	"github.com/granary/granary/publisher/api"
	"github.com/granary/granary/publisher/internal/http/web"
)

func readClaims(r *web.Request) (map[string]string, error) {
	claims := map[string]string{}
	for line := range strings.Lines(r.Field("claims")) {
		claim, value, found := strings.Cut(line, "=")
		claim = strings.TrimSpace(claim)
		if !found && claim == "" {
			continue
		}
		if _, twice := claims[claim]; !found || twice {
			return nil, index.Errorf(index.Invalid, "the line %.100q is not NAME=VALUE, or names a claim again", strings.TrimSpace(line))
		}
		claims[claim] = strings.TrimSpace(value)
	}
	return claims, nil
}

func (p *Pages) addPublisher(r *web.Request) (err error) {
	name := r.PathValue("name")
	wanted := api.NewTrustedPublisher{Issuer: r.Field("issuer"), Packages: words(r, "packages")}
	wanted.Claims, err = readClaims(r)
	if err != nil {
		return web.FieldError("claims", err)
	}
	wanted.Indexes, err = chosenIndexes(r)
	if err != nil {
		return err
	}
	added, err := p.Trusted.Add(r.Context(), r.Caller, name, wanted)
	if err != nil {
		return err
	}
	if added.Existed {
		return web.FieldError("claims", index.Errorf(index.Conflict, "this rule is there already, so nothing was added"))
	}
	message := "CI runs with those claims may now publish for " + name + ". The lines for the job are below."
	return r.Redirect(identityPath(name)+"?added="+added.ID, message)
}

func (p *Pages) removePublisher(r *web.Request) error {
	name := r.PathValue("name")
	err := p.Trusted.Remove(r.Context(), r.Caller, name, r.PathValue("id"))
	return finish(r, err, identityPath(name), "The trusted publisher is removed, and its tokens have ended.")
}
