package httpapi

import (
	"cmp"
	_ "embed"
	"fmt"
	"maps"
	"net/http"
	"path"
	"slices"
	"strings"

	"github.com/danielgtaylor/huma/v2"
)

//go:embed docs.html
var docsSource string

var docsPage = Page(docsSource)

type docs struct {
	Tags  map[string][]docsOperation
	Types map[string][]docsField
}

type docsOperation struct {
	*huma.Operation
	Fields       []docsField
	Takes, Gives map[string]docsType // by content type
}

type docsField struct {
	Name, Description string
	Type              docsType
	Required          bool
}

// docsType reads as Prefix, then a link to a named type or a plain one.
type docsType struct{ Prefix, Link, Plain string }

func describe(schema *huma.Schema) (t docsType) {
	for schema != nil {
		values, isMap := schema.AdditionalProperties.(*huma.Schema)
		switch {
		case schema.Ref != "":
			t.Link = path.Base(schema.Ref)
			return t
		case schema.Items != nil:
			t.Prefix, schema = t.Prefix+"list of ", schema.Items
		case isMap:
			t.Prefix, schema = t.Prefix+"map of ", values
		case len(schema.Enum) > 0:
			t.Plain = "one of " + strings.ReplaceAll(strings.Trim(fmt.Sprint(schema.Enum), "[]"), " ", ", ")
			return t
		default:
			t.Plain = cmp.Or(schema.Format, schema.Type, "any")
			return t
		}
	}
	return t
}

func describeContent(content map[string]*huma.MediaType) map[string]docsType {
	types := map[string]docsType{}
	for name, media := range content {
		types[name] = describe(media.Schema)
	}
	return types
}

func describeOperation(op *huma.Operation) docsOperation {
	described := docsOperation{Operation: op}
	for _, p := range op.Parameters {
		described.Fields = append(described.Fields, docsField{p.Name, "In the " + p.In + ". " + p.Description, describe(p.Schema), p.Required})
	}
	if op.RequestBody != nil {
		described.Takes = describeContent(op.RequestBody.Content)
	}
	if answer := op.Responses["200"]; answer != nil {
		described.Gives = describeContent(answer.Content)
	}
	return described
}

// serveDocs renders the OpenAPI document on the server, so the page needs no other host.
func (r *Router) serveDocs(w http.ResponseWriter, _ *http.Request) {
	document := r.API.OpenAPI()
	page := docs{Tags: map[string][]docsOperation{}, Types: map[string][]docsField{}}
	for _, route := range slices.Sorted(maps.Keys(document.Paths)) {
		item := document.Paths[route]
		for _, op := range []*huma.Operation{item.Get, item.Post, item.Put, item.Patch, item.Delete} {
			if op != nil {
				page.Tags[op.Tags[0]] = append(page.Tags[op.Tags[0]], describeOperation(op))
			}
		}
	}
	for name, schema := range document.Components.Schemas.Map() {
		page.Types[name] = nil
		for _, field := range slices.Sorted(maps.Keys(schema.Properties)) {
			property := schema.Properties[field]
			required := slices.Contains(schema.Required, field)
			page.Types[name] = append(page.Types[name], docsField{field, property.Description, describe(property), required})
		}
	}
	WritePage(w, http.StatusOK, docsPage, page)
}
