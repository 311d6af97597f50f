package repo

import (
	"encoding/json"
	"fmt"
	"strings"

	"github.com/granary/granary/index"
)

const trailerPrefix = "Operation: "

// message is a subject for people, then a trailer of one line for each operation.
func message(ops []index.Op) (string, error) {
	var text strings.Builder
	text.WriteString(strings.Join(strings.Fields(ops[0].String()), " "))
	if len(ops) > 1 {
		fmt.Fprintf(&text, " and %d more", len(ops)-1)
	}
	text.WriteString("\n\n")
	encoder := json.NewEncoder(&text)
	encoder.SetEscapeHTML(false)
	for _, op := range ops {
		text.WriteString(trailerPrefix)
		if err := encoder.Encode(op.Summary()); err != nil {
			return "", err
		}
	}
	return text.String(), nil
}

// Ops returns the operations of the commit, without their payloads.
func (s *Snapshot) Ops() ([]index.Op, error) { return parseMessage(s.message) }

func parseMessage(text string) ([]index.Op, error) {
	var ops []index.Op
	for line := range strings.Lines(text) {
		if trailer, found := strings.CutPrefix(line, trailerPrefix); found {
			var op index.Op
			if err := json.Unmarshal([]byte(trailer), &op); err != nil {
				return nil, index.Errorf(index.Untrusted, "an operation in the commit message is unreadable: %w", err)
			}
			ops = append(ops, op)
		}
	}
	return ops, nil
}
