package web

import (
	"crypto/rand"
	"encoding/json"
	"maps"
	"net/url"
	"strings"
	"time"

	"github.com/granary/granary/publisher/internal/auth/audit"
)

const (
	draftParameter = "draft"
	draftLasts     = 30 * time.Minute
)

// secretFields are never kept, and no template fills them in.
var secretFields = []string{csrfField, "password", "current", "otp", "passkey"}

// draft is what was typed into a form whose login had ended.
type draft struct {
	Form   string     `json:"form"` // its path
	Fields url.Values `json:"fields"`
}

// keepDraft sends the visitor to log in, and then back to the form with its input.
func (r *Request) keepDraft() error {
	typed := draft{Form: r.URL.Path, Fields: maps.Clone(r.PostForm)}
	for _, name := range secretFields {
		typed.Fields.Del(name)
	}
	id := rand.Text()
	kept := r.place("draft", id)
	claimed, err := kept.claim(r.Context(), draftLasts)
	if err == nil && claimed {
		err = kept.fill(r.Context(), audit.JSON(typed))
	}
	if err != nil {
		return err
	}
	separator := "?"
	if strings.Contains(r.address(), "?") {
		separator = "&"
	}
	back := r.address() + separator + draftParameter + "=" + id
	if r.LoggedIn() { // anew, in another tab
		return r.Redirect(back, "")
	}
	return r.Redirect("/ui/login?ended=1&next="+url.QueryEscape(back), "")
}

// restoreDraft has a page show a draft as it would a refused form.
func (r *Request) restoreDraft() error {
	id := r.URL.Query().Get(draftParameter)
	if id == "" || r.site.DB == nil || !r.LoggedIn() {
		return nil
	}
	content, _, err := r.place("draft", id).read(r.Context())
	if err != nil {
		return err
	}
	var typed draft
	if err := json.Unmarshal(content, &typed); err != nil {
		r.refusal = &formRefusal{message: "Your login had ended, so nothing was changed. What you typed is no longer kept."}
		return nil
	}
	r.PostForm = typed.Fields
	r.refusal = &formRefusal{form: typed.Form, message: "Your login had ended, so nothing was changed. Check the form, and send it again."}
	return nil
}
