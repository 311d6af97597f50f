package npm

import (
	"bufio"
	"bytes"
	"context"
	"encoding/base64"
	"encoding/json"
	"errors"
	"io"
	"strconv"
	"strings"
	"sync"

	"github.com/granary/granary/index"
	"github.com/granary/granary/index/fair"
)

const (
	// maxDocumentBytes bounds a body less its tarball. Deprecating sends a whole packument.
	maxDocumentBytes = 64 << 20
	// maxMembers bounds its versions, tags and owners together, which take far more once decoded.
	maxMembers = 100_000
	// holdEvery spares a look into the request's context for each byte that is kept.
	holdEvery        = 64 << 10
	provenanceSuffix = ".sigstore"
)

// document is the body of a PUT: a new version, or an edited packument.
type document struct {
	Name        string                `json:"name"`
	Rev         string                `json:"_rev"`
	Access      string                `json:"access"`
	Tags        map[string]string     `json:"dist-tags"`
	Versions    map[string]claimed    `json:"versions"`
	Maintainers json.RawMessage       `json:"maintainers"`
	Attachments map[string]attachment `json:"_attachments"`
}

// claimed is the little that is taken from a version. It comes from a package.json,
// where a field may have any type.
type claimed struct {
	Deprecated json.RawMessage `json:"deprecated"`
	GitHead    json.RawMessage `json:"gitHead"`
	Dist       struct {
		Integrity string `json:"integrity"`
		Shasum    string `json:"shasum"`
	} `json:"dist"`
}

type attachment struct {
	Data string `json:"data"` // empty for the tarball
}

// textOf returns a value if it is a string, else "".
func textOf(raw json.RawMessage) (text string) {
	_ = json.Unmarshal(raw, &text)
	return text
}

var bodyReaders = sync.Pool{New: func() any { return bufio.NewReaderSize(nil, 32<<10) }}

// readDocument decodes a body. A tarball in it never is in memory: it goes to
// receive, decoded from base64, as it arrives.
func readDocument(ctx context.Context, body io.Reader, receive func(tarball io.Reader) error) (*document, error) {
	s := splitter{from: bodyReaders.Get().(*bufio.Reader), receive: receive, hold: func(bytes int) error { return fair.Hold(ctx, bytes) }}
	s.from.Reset(body)
	defer func() {
		s.from.Reset(nil)
		bodyReaders.Put(s.from)
	}()
	if err := s.run(); err != nil {
		return nil, err
	}
	doc := new(document)
	if err := json.Unmarshal(s.kept, doc); err != nil {
		return nil, index.Errorf(index.Invalid, "the request is not an npm package document: %w", err)
	}
	return doc, nil
}

// splitter copies JSON, leaving out the string at _attachments.NAME.data. It follows
// only nesting and strings; the decoder judges the rest.
type splitter struct {
	from     *bufio.Reader
	receive  func(io.Reader) error
	hold     func(bytes int) error
	kept     []byte
	held     int // of kept
	depth    int
	members  int
	keys     [3]string // that lead to the present value
	last     []byte    // the latest string, quoted
	inValue  bool      // a colon came after it
	received bool
}

func (s *splitter) run() error {
	for {
		c, err := s.from.ReadByte()
		if errors.Is(err, io.EOF) {
			return nil
		} else if err != nil {
			return cutOff(err)
		}
		if err := s.keep(c); err != nil {
			return err
		}
		switch c {
		case '{', '[':
			s.depth, s.inValue = s.depth+1, false
			s.setKey("")
		case '}', ']':
			s.depth, s.inValue = s.depth-1, false
		case ',':
			s.inValue = false
			if s.depth == 2 {
				s.members++
			}
			if s.members > maxMembers {
				return index.Errorf(index.TooLarge, "the request is over the limit of %d versions, tags and owners; use granary's own commands",
					maxMembers)
			}
		case ':':
			s.inValue = true
			if s.depth == 1 || s.keys[0] == "_attachments" && s.depth <= len(s.keys) {
				s.setKey(textOf(s.last))
			}
			s.last = nil
		case '"':
			if err := s.text(); err != nil {
				return err
			}
		}
	}
}

func (s *splitter) setKey(key string) {
	if 1 <= s.depth && s.depth <= len(s.keys) {
		s.keys[s.depth-1] = key
	}
}

func (s *splitter) keep(data ...byte) error {
	s.kept = append(s.kept, data...)
	if len(s.kept) > maxDocumentBytes {
		return index.Errorf(index.TooLarge, "the request is over the limit of %d bytes, not counting its tarball; "+
			"shorten package.json and the README", maxDocumentBytes)
	}
	if more := len(s.kept) - s.held; more >= holdEvery {
		s.held += more
		return s.hold(more)
	}
	return nil
}

// text takes a string whose opening quote was just kept.
func (s *splitter) text() error {
	if s.inValue && s.depth == len(s.keys) && s.keys[0] == "_attachments" && s.keys[2] == "data" &&
		!strings.HasSuffix(s.keys[1], provenanceSuffix) {
		return s.tarball()
	}
	start := len(s.kept) - 1
	for {
		part, err := s.from.ReadSlice('"')
		if err != nil && !errors.Is(err, bufio.ErrBufferFull) {
			return cutOff(err)
		}
		if err := s.keep(part...); err != nil {
			return err
		}
		inside := s.kept[:len(s.kept)-1]
		if escapes := len(inside) - len(bytes.TrimRight(inside, `\`)); err == nil && escapes%2 == 0 {
			s.last = s.kept[start:]
			return nil
		}
	}
}

func (s *splitter) tarball() error {
	if s.received {
		return index.Errorf(index.Invalid, "the request has more than one tarball; publish one version at a time")
	}
	s.received = true
	decoded := &decodedText{base64.NewDecoder(base64.StdEncoding, &asciiString{from: s.from})}
	if err := s.receive(decoded); err != nil {
		return err
	}
	if _, err := io.Copy(io.Discard, decoded); err != nil {
		return err
	}
	return s.keep('"')
}

// decodedText turns a failure to decode into a refusal.
type decodedText struct{ io.Reader }

func (d *decodedText) Read(p []byte) (n int, err error) {
	// The decoder gives under a kilobyte a call, which would be as many writes to disk.
	for n < len(p) && err == nil {
		var more int
		more, err = d.Reader.Read(p[n:])
		n += more
	}
	if err != nil && !errors.Is(err, io.EOF) && index.CodeOf(err) == "" {
		err = index.Errorf(index.Invalid, "the attached tarball is not base64 (%v); publish it again", err.Error())
	}
	return n, err
}

// asciiString reads the inside of a JSON string, and consumes its closing quote.
type asciiString struct {
	from  *bufio.Reader
	ended bool
}

func (a *asciiString) Read(p []byte) (int, error) {
	if a.ended {
		return 0, io.EOF
	}
	if _, err := a.from.Peek(1); err != nil || len(p) == 0 {
		return 0, cutOff(err)
	}
	ready, _ := a.from.Peek(min(len(p), a.from.Buffered()))
	switch ready[0] {
	case '"':
		a.ended = true
		_, _ = a.from.Discard(1)
		return 0, io.EOF
	case '\\': // some encoders escape / or +
		return a.escape(p)
	}
	for _, stop := range []byte{'"', '\\'} {
		if i := bytes.IndexByte(ready, stop); i >= 0 {
			ready = ready[:i]
		}
	}
	return a.from.Discard(copy(p, ready))
}

func (a *asciiString) escape(p []byte) (int, error) {
	sequence, err := a.from.Peek(len(`\/`))
	if err == nil && sequence[1] == 'u' {
		sequence, err = a.from.Peek(len(`\u002b`))
	}
	if err != nil {
		return 0, cutOff(err)
	}
	text := textOf([]byte(`"` + string(sequence) + `"`))
	if len(text) != 1 {
		return 0, errors.New("it holds " + strconv.Quote(string(sequence)))
	}
	_, _ = a.from.Discard(len(sequence))
	return copy(p, text), nil
}

// cutOff does not wrap err, which may be io.EOF and must not pass for a clean end.
func cutOff(err error) error {
	if err == nil || index.CodeOf(err) != "" {
		return err
	}
	return index.Errorf(index.Invalid, "the request broke off before its end (%s); send it again", err.Error())
}
