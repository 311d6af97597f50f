package project

import (
	"encoding/json"
	"slices"
	"strconv"
	"strings"
)

const blanks = " \t\n"

// member is where one member of a JSON object lies in its text.
type member struct {
	key                    string
	start, valueStart, end int
}

// membersAt lists the members of the well-formed object that opens at an offset.
func membersAt(text string, opening int) []member {
	decoder := json.NewDecoder(strings.NewReader(text[opening:]))
	_, _ = decoder.Token() // the brace; the text has been parsed before
	var members []member
	for decoder.More() {
		before := opening + int(decoder.InputOffset())
		key, _ := decoder.Token()
		var value json.RawMessage
		if err := decoder.Decode(&value); err != nil {
			break
		}
		m := member{start: before + strings.IndexByte(text[before:], '"'), end: opening + int(decoder.InputOffset())}
		m.key, _ = key.(string)
		m.valueStart = m.end - len(value)
		members = append(members, m)
	}
	return members
}

// lastNamed returns the position of the member that counts for a key, or -1.
func lastNamed(members []member, key string) int {
	for i, m := range slices.Backward(members) {
		if m.key == key {
			return i
		}
	}
	return -1
}

// spaceBefore returns the white space that ends at an offset.
func spaceBefore(text string, offset int) string {
	return text[len(strings.TrimRight(text[:offset], blanks)):offset]
}

// editObject sets a string in the object at path, or removes it if value is empty.
// All other text stays as it is, and a new member is laid out like its neighbours.
func editObject(text string, path []string, key, value string) string {
	opening := strings.IndexByte(text, '{')
	members := membersAt(text, opening)
	unit := strings.TrimLeft(spaceBefore(text, members[0].start), "\n") // one level of indentation
	var parent member
	for _, step := range path {
		parent = members[lastNamed(members, step)]
		members = membersAt(text, parent.valueStart)
	}
	splice := func(from, to int, with string) string { return text[:from] + with + text[to:] }
	at := lastNamed(members, key)
	switch {
	case at >= 0 && value != "":
		return splice(members[at].valueStart, members[at].end, strconv.Quote(value))
	case value == "" && at < 0:
		return text
	case value == "" && len(members) == 1:
		return splice(parent.valueStart, parent.end, "{}")
	case value == "" && at == 0:
		return splice(members[0].start, members[1].start, "")
	case value == "":
		return splice(members[at-1].end, members[at].end, "")
	}
	entry := strconv.Quote(key) + ":" + spaceBefore(text, parent.valueStart) + strconv.Quote(value)
	if len(members) == 0 {
		if outer := spaceBefore(text, parent.start); strings.Contains(outer, "\n") {
			outer = outer[strings.LastIndexByte(outer, '\n'):]
			entry = outer + unit + entry + outer
		}
		return splice(parent.valueStart, parent.end, "{"+entry+"}")
	}
	last := members[len(members)-1]
	separator := "," + spaceBefore(text, last.start)
	byKey := func(a, b member) int { return strings.Compare(a.key, b.key) }
	if next, _ := slices.BinarySearchFunc(members, member{key: key}, byKey); next < len(members) && slices.IsSortedFunc(members, byKey) {
		return splice(members[next].start, members[next].start, entry+separator)
	}
	return splice(last.end, last.end, separator+entry)
}
