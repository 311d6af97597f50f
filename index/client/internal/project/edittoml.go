package project

import (
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/granary/granary/index"
)

var (
	headerPattern = regexp.MustCompile(`^\s*\[\s*["']?dependencies["']?\s*\]\s*(#.*)?$`)
	// The groups are the indentation, the key, and the quoted value.
	entryPattern = regexp.MustCompile(`^(\s*)["']([^"']*)["']\s*=\s*("[^"]*"|'[^']*')`)
)

func (p *Project) requireInTOML(name, versions string) (*Project, error) {
	edited, err := p.parse(editTable(p.text, name, versions))
	if err != nil || !slices.ContainsFunc(edited.Direct, func(d index.Dependency) bool { return d.Name == name }) {
		return nil, index.Errorf(index.Invalid,
			"%s keeps its dependencies in a form that granary cannot edit; put them under [dependencies], or add %q = %q yourself",
			p.File, name, versions)
	}
	return edited, nil
}

// editTable sets one line of [dependencies], and keeps comments and all else.
func editTable(text, name, versions string) string {
	entry := strconv.Quote(name) + " = " + strconv.Quote(versions)
	lines := strings.Split(text, "\n")
	header := slices.IndexFunc(lines, headerPattern.MatchString)
	if header < 0 {
		text = strings.TrimRight(text, "\n")
		if text != "" {
			text += "\n\n"
		}
		return text + "[dependencies]\n" + entry + "\n"
	}
	after, indentation := header, ""
	for i := header + 1; i < len(lines) && !strings.HasPrefix(strings.TrimSpace(lines[i]), "["); i++ {
		line := lines[i]
		at := entryPattern.FindStringSubmatchIndex(line)
		if at == nil {
			continue
		}
		key := line[at[4]:at[5]]
		if key == name {
			lines[i] = line[:at[6]] + strconv.Quote(versions) + line[at[7]:]
			return strings.Join(lines, "\n")
		}
		indentation = line[:at[3]]
		if key < name {
			after = i
		}
	}
	return strings.Join(slices.Insert(lines, after+1, indentation+entry), "\n")
}
