// Package web is the frame of the web pages: layout, assets, sessions, and the protections
// that every page needs. The pages themselves are in the packages below it.
//
// # A page and a form
//
//	//go:embed templates assets
//	var files embed.FS
//	var kit = web.Kit{Files: files, Shared: []string{"shared.html"}, Assets: []string{"console.css", "console.js"}}
//	var tokensView = web.NewView[tokensPage](kit, "tokens.html")
//
//	site.AddAssets(files)
//	site.Page("/ui/account/tokens", web.Users, showTokens)
//	site.Form("/ui/account/tokens/{id}/revoke", web.Users, revokeToken, showTokens)
//
// A [Handler] calls a method that checks r.Caller's rights, and ends in [View.Render],
// [Request.Redirect] or an error. An error becomes an error page. A form's refusal instead
// shows the form's page again, with the message and what was typed; [FieldError] puts the
// message beside a field. Paths are always written from the service's top, as "/ui/…", and
// the frame adds the public URL's own path.
//
// The frame sees to three things for every form. One that is sent twice acts once, and both
// clicks get the same answer. One whose login has ended comes back, filled in, after the next
// login. And a message's advice for the command line becomes a link to the page that does the same.
//
// # Templates
//
// A view's file, in the kit's templates/, defines "title" and "main", and the dot is the
// view's data. These functions work at any depth:
//
//	url "/ui/indexes/%s" .Name     a link; the arguments are escaped
//	with_query "after" .Next       this page's link, with parameters changed ("" drops one)
//	package_url INDEX FORMAT NAME VERSION     VERSION may be ""
//	query "q"                      a parameter of this request
//	caller                         the *account.Caller
//	public_url                     the service's, without a final slash
//	action "/ui/indexes/%s" .Name  as url, for a POST form; what follows belongs to that form
//	csrf                           the hidden fields that every POST form needs
//	advice MESSAGE                 a message of the service, with links in place of commands
//	address                        the link to this page, or to the one whose form was sent
//	confirm "What it will do." "Delete"       has the form ask first, with or without scripts
//	value "title" .Title           what was typed if this form was refused, else the default
//	values "bases" .Bases          the same for a repeated field
//	checked "scope" "read" true    the same for a checkbox, radio button or option
//	refused                        whether this form was refused
//	invalid "title"                attributes for the field of a FieldError
//	problem "title"                its message
//	date, datetime, ago            a time.Time as a <time> element; "never" if zero
//	size, number, plural 2 "file", short (a digest), clip TEXT BYTES, sentence, join, has LIST ITEM, list A B …
//
// and these templates:
//
//	{{template "code" "granary login"}}          a block with a copy button
//	{{template "pager" .Pager}}                  a [Pager], from Request.Pager
//	{{template "next" .Next}}                    paging by a cursor in the parameter "after"
//	{{template "tabs" list "/ui/a" "A" "/ui/b" "B"}}    the longest that the path starts with is current
//
// A form looks like this:
//
//	<form class="form" method="post" action="{{action "/ui/indexes"}}">{{csrf}}
//	  <div class="field"><label for="name">Name</label>
//	    <input id="name" name="name" value="{{value "name" ""}}" {{invalid "name"}}>{{problem "name"}}
//	    <p class="hint">Lower-case letters and digits.</p></div>
//	  <label class="check"><input type="checkbox" name="private" {{if checked "private" "on" false}}checked{{end}}> Private</label>
//	  <div class="actions"><button class="primary">Create</button></div>
//	</form>
//
// The classes are listed in assets/granary.css. Without more script, data-copy="TEXT" makes
// a copy button, data-open="ID" opens a <dialog>, and data-close closes it.
//
// # Protections
//
// The Content-Security-Policy allows no inline script or style, no other host and no
// framing. A form cannot redirect to another host either, so start a sign-on with a link.
//
// The session cookie holds a login token. Only this package reads it, so it gives no rights
// in the API or the tree. Every POST must carry a token derived from that cookie or, before
// login, from a random one. The Origin header is no help: without a referrer it is "null".
package web
