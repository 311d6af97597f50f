package fair

import (
	"errors"
	"io"
	"net/http"
	"os"
	"time"

	"github.com/granary/granary/index"
	"github.com/granary/granary/index/text"
)

const sendStep = 16 << 10

// pacedBody must bring sendStep bytes in each period of stall. A deadline for the whole
// would cut off large uploads, and one for each read would let a trickle go on for ever.
type pacedBody struct {
	io.ReadCloser
	control  *http.ResponseController
	stall    time.Duration
	bytesDue int
}

func (b *pacedBody) extendDeadline() {
	_ = b.control.SetReadDeadline(time.Now().Add(b.stall)) // where the server allows
}

func (b *pacedBody) Read(p []byte) (int, error) {
	if b.bytesDue <= 0 { // also at first, since the API's router clears the deadline
		b.bytesDue = sendStep
		b.extendDeadline()
	}
	n, err := b.ReadCloser.Read(p)
	b.bytesDue -= n
	switch {
	case errors.Is(err, io.EOF):
		_ = b.control.SetReadDeadline(time.Time{}) // or a slow answer would count as a stall
	case errors.Is(err, os.ErrDeadlineExceeded):
		err = index.Errorf(index.Invalid, "the request came too slowly, at under %s in %s; send it again", text.Size(sendStep), b.stall)
	case err != nil:
		err = index.Errorf(index.Invalid, "the request broke off before its end (%w); send it again", err)
	}
	return n, err
}
