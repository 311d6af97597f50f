package web

import (
	"bytes"
	"html/template"
	"io/fs"
	"strconv"
)

// Kit is what the views of one package share.
type Kit struct {
	Files  fs.FS    // with the folder templates/
	Shared []string // files there that every view may use
	Assets []string // stylesheets and scripts that every view loads; see [Site.AddAssets]
	Funcs  template.FuncMap
}

// View is a page's template, for data of the type T.
type View[T any] struct {
	kit  Kit
	file string
	idle chan *renderer
}

// NewView names a file in the kit's templates/. It is parsed at its first use.
func NewView[T any](kit Kit, file string) *View[T] {
	return &View[T]{kit: kit, file: file, idle: make(chan *renderer, 16)}
}

// renderer is a parsed view that serves one request at a time, so that its functions can
// know the request.
type renderer struct {
	template *template.Template
	assets   []string

	r           *Request
	formRefused bool // the form being rendered is the one that was refused
}

func (v *View[T]) parse() (*renderer, error) {
	x := &renderer{assets: append([]string{"granary.css", "granary.js"}, v.kit.Assets...)}
	frame, err := template.New("").Funcs(textFuncs).Funcs(x.funcs()).Funcs(v.kit.Funcs).
		ParseFS(files, "templates/layout.html", "templates/parts.html")
	if err != nil {
		return nil, err
	}
	var own []string
	for _, name := range v.kit.Shared {
		own = append(own, "templates/"+name)
	}
	x.template, err = frame.ParseFS(v.kit.Files, append(own, "templates/"+v.file)...)
	return x, err
}

// Render answers with the page. After an error, nothing has been sent.
func (v *View[T]) Render(r *Request, data T) error {
	page, err := v.Bytes(r, data)
	if err != nil {
		return err
	}
	r.W.Header().Set("Content-Type", "text/html; charset=utf-8")
	r.W.Header().Set("Content-Length", strconv.Itoa(len(page)))
	r.W.WriteHeader(r.status)
	_, _ = r.W.Write(page) // the client may have left
	return nil
}

// Bytes returns the page.
func (v *View[T]) Bytes(r *Request, data T) (_ []byte, err error) {
	var x *renderer
	select {
	case x = <-v.idle:
	default:
		x, err = v.parse()
		if err != nil {
			return nil, err
		}
	}
	out := bytes.NewBuffer(make([]byte, 0, 16<<10))
	x.r, x.formRefused = r, false
	err = x.template.ExecuteTemplate(out, "layout", data)
	x.r = nil
	select {
	case v.idle <- x:
	default:
	}
	return out.Bytes(), err
}
