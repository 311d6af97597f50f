package console

import (
	"bytes"
	"encoding/base64"
	"html/template"
	"image/png"
	"slices"
	"strings"

	"github.com/pquerna/otp"

	"github.com/granary/granary/index"
	"github.com/granary/granary/publisher/api"
	"github.com/granary/granary/publisher/internal/auth/account"
	"github.com/granary/granary/publisher/internal/auth/factors"
	"github.com/granary/granary/publisher/internal/http/web"
)

func (p *Pages) addFactors(site *web.Site) {
	const path = account.FactorsPage
	site.Page(path, web.Enrolling, p.showFactors)
	site.Form(path+"/unlock", web.Enrolling, p.unlockFactors, p.showFactors)
	site.Form(path+"/passkeys", web.Enrolling, p.addPasskey, p.showFactors)
	site.Page(path+"/app", web.Enrolling, p.showApp)
	site.Form(path+"/app", web.Enrolling, p.addApp, p.showApp)
	site.Form(path+"/recovery-codes", web.Users, p.renewRecoveryCodes, p.showFactors)
	site.Form(path+"/{id}/remove", web.Users, p.removeFactor, p.showFactors)
}

// proof reads the fields of the template "factor-fields".
func proof(r *web.Request) factors.Proof {
	return factors.Proof{Code: r.Field("otp"), Passkey: r.Field("passkey")}
}

type factorsPage struct {
	api.Factors
	HasApp     bool
	Removable  bool
	Prompt     *factors.Prompt // while they are locked
	NewPasskey string          // options for the browser; empty where it would refuse
	Next       string
}

var factorsView = web.NewView[factorsPage](kit, "factors.html")

func (p *Pages) showFactors(r *web.Request) error {
	list, err := p.Factors.List(r.Context(), r.Caller)
	if err != nil {
		return err
	}
	page := factorsPage{Factors: list, Next: r.Next(), Removable: list.Unlocked && (!list.Required || len(list.Factors) > 1)}
	page.HasApp = slices.ContainsFunc(list.Factors, func(f api.Factor) bool { return f.Kind == "app" })
	if list.Unlocked {
		page.NewPasskey, err = p.Factors.BeginPasskey(r.Context(), r.Caller)
	} else {
		page.Prompt, err = p.Factors.PromptFor(r.Context(), list.User)
	}
	if err != nil {
		return err
	}
	return factorsView.Render(r, page)
}

func (p *Pages) unlockFactors(r *web.Request) error {
	err := p.Factors.Unlock(r.Context(), r.Caller, proof(r))
	return finish(r, err, account.FactorsPage, "You can change your second factors for the next 15 minutes.")
}

func (p *Pages) addPasskey(r *web.Request) error {
	recovery, err := p.Factors.AddPasskey(r.Context(), r.Caller, r.Field("label"), r.Field("passkey"))
	if err != nil {
		return err
	}
	return showRecoveryCodes(r, recovery, "The passkey is added.")
}

type appPage struct {
	Secret string
	Image  template.URL
	Next   string
}

var appView = web.NewView[appPage](kit, "factor-app.html")

func (p *Pages) showApp(r *web.Request) error {
	secret, err := p.Factors.BeginApp(r.Context(), r.Caller)
	if index.CodeOf(err) == api.SecondFactorRequired || index.CodeOf(err) == index.Conflict {
		return r.Redirect(account.FactorsPage, "") // which asks for one, or lists the app
	}
	if err != nil {
		return err
	}
	image, err := qrCode(secret.URL)
	if err != nil {
		return err
	}
	return appView.Render(r, appPage{secret.Secret, image, r.Next()})
}

// qrCode returns the picture of an otpauth URL, as a data URL.
func qrCode(link string) (template.URL, error) {
	const pixels = 246
	key, err := otp.NewKeyFromURL(link)
	if err != nil {
		return "", err
	}
	picture, err := key.Image(pixels, pixels)
	if err != nil {
		return "", err
	}
	var encoded bytes.Buffer
	err = png.Encode(&encoded, picture)
	return template.URL("data:image/png;base64," + base64.StdEncoding.EncodeToString(encoded.Bytes())), err
}

func (p *Pages) addApp(r *web.Request) error {
	recovery, err := p.Factors.AddApp(r.Context(), r.Caller, r.Field("otp"))
	if err != nil {
		return web.FieldError("otp", err)
	}
	return showRecoveryCodes(r, recovery, "The app is set up.")
}

func (p *Pages) renewRecoveryCodes(r *web.Request) error {
	recovery, err := p.Factors.NewRecoveryCodes(r.Context(), r.Caller)
	if err != nil {
		return err
	}
	return showRecoveryCodes(r, recovery, "Your earlier recovery codes no longer work.")
}

type recoveryPage struct{ Done, Codes, Next string }

var recoveryView = web.NewView[recoveryPage](kit, "factor-recovery.html")

// showRecoveryCodes answers with the page itself: a redirect would have to put the codes somewhere.
func showRecoveryCodes(r *web.Request, recovery api.RecoveryCodes, done string) error {
	if len(recovery.Codes) == 0 {
		return r.Redirect(account.FactorsPage, done)
	}
	if err := r.Identify(); err != nil { // a login that had to enrol has its rights now
		return err
	}
	next := r.Next()
	if next == "/" {
		next = account.FactorsPage
	}
	return recoveryView.Render(r, recoveryPage{done, strings.Join(recovery.Codes, "\n"), next})
}

func (p *Pages) removeFactor(r *web.Request) error {
	return finish(r, p.Factors.Remove(r.Context(), r.Caller, r.PathValue("id")), account.FactorsPage, "It is removed.")
}
